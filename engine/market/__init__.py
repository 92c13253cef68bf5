"""Whether a quote can be used, when the market is open, and what is traded. It imports no other room."""
