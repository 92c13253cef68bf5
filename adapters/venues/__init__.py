"""What the adapters for real venues share."""
