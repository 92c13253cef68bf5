"""Signals, the model and the policies that decide."""
