"""The simulated exchange behind replay, the paper broker and the tests."""
