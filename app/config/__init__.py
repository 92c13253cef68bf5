"""The configuration: its tables, loading it, and writing it out."""
