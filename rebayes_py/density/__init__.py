"""Densities estimated under a shape constraint or a roughness penalty."""
