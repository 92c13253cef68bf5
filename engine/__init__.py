"""The synchronous core, and the loop and journal around it."""
