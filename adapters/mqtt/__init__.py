"""Market data, signals, orders and status over MQTT."""
