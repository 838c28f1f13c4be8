"""Solvers for max Σ w_i log (A masses)_i over the simplex: matrices only, no statistics."""
