"""Tables in any spelling: their rows, columns, numbers and times."""
