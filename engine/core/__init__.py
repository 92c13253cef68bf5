"""Joins the rooms: events in, commands out. It may import every room but `runtime`."""
