"""Inference on top of fitted mixtures."""
