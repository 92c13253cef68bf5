"""Each vendor's files, and how they are recognised."""
