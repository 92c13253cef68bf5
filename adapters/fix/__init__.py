"""Orders over FIX 4.2 and 4.4, as the initiator of one session."""
