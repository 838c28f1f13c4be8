"""log p(x | θ): a class for each distribution of the rows."""
