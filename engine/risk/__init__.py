"""What may be sent: allow, cut or refuse, and say so. It may import `account` and `market`."""
