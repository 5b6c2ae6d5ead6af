"""The result of a run: its fields, its message, `pick`, and its file."""
