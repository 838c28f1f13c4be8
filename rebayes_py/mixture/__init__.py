"""The one fitting path: rows, grid, prior, posterior, and the fit that holds them."""
