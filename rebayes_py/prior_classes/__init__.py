"""Classes of priors: the sets of mixing distributions over which the likelihood is maximised."""
