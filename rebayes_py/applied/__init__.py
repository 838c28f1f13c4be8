"""Analyses for actuaries and demographers, each in one call."""
