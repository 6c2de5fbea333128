"""The default call on real covariates, with simulated outcomes whose coefficients are known."""
