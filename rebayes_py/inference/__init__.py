"""From a fit to decisions, intervals and tests."""
