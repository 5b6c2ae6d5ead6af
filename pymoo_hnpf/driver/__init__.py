"""The pymoo face of every algorithm here: ask and tell, terminations and the display."""
