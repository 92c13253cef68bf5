"""Planning orders, following them, and reconciling. It may import `risk`, `account` and `market`."""
