"""Reads what the user has measured. A table and a `Population` both become `Observations`."""
