"""The numerics behind each algorithm, all with the one protocol in `engine.py`."""
