"""Alpaca: US stocks, on paper or with real money."""
