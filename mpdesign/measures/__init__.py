"""What is estimated, and the scale on which the arms are compared."""
