"""The parts of `credibility`."""
