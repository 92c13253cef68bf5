"""The paper's Monte Carlo, for many paths at once."""
