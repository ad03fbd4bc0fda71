"""Step 4: give the results."""
