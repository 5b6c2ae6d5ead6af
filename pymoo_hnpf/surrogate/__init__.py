"""A model of the evaluations, and the search on it. It proposes points and certifies nothing."""
