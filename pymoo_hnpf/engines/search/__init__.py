"""The default engine: a policy picks the next step, and each step returns the next state."""
