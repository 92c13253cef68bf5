"""Replay: recorded ticks through the core and the simulated exchange."""
