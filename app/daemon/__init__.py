"""The daemon: its assembly, its inputs and its control socket."""
