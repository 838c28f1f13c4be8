"""log p(x | θ): a class for each law of the rows."""
