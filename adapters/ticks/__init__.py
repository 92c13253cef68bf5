"""Tick files: detection, reading, merging and writing."""
