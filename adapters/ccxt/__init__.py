"""Crypto exchanges, through the CCXT library."""
