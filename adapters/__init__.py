"""Feeds, tick formats and brokers."""
