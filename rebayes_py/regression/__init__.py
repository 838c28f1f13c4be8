"""Generalised linear models, plain and with a random effect of unknown distribution."""
