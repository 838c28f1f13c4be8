"""The rows of a fit: checked, in memory or on Dask, sketched, and seen as a likelihood matrix."""
