"""Priors that move with precision and covariates, stacked by cross-validation."""
