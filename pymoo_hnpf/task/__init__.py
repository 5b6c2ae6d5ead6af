"""What the user declares: the space, the outputs and the rules. All of it is frozen."""
