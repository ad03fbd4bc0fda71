"""Step 2: estimate a contrast of the arms, and its variance."""
