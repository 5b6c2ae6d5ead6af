"""A runner calls the problem, and the oracle counts and records what it answers."""
