"""The command line, configuration and wiring."""
