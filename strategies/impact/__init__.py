"""Trading under temporary price impact."""
