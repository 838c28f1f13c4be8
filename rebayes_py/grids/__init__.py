"""The support points that a fit may use: specified by the user, or chosen adaptively."""
