"""Evolutionary search, for what local steps cannot reach."""
