"""Step 3: adjust for covariates."""
