"""Step 1: read the trial, and say who counts."""
