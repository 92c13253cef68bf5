"""Positions, cash and P&L. It may import `market`."""
