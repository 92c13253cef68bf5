"""The `adaptive` policy, and what it learns as it trades. docs/adaptive.md gives the method."""
