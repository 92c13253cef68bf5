"""Fits the model to samples of a market."""
