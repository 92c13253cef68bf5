"""Interactive Brokers, through its gateway or Trader Workstation."""
