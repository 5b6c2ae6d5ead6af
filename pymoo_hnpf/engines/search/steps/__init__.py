"""One file for each kind of step. Steps share only the state, and never import each other."""
