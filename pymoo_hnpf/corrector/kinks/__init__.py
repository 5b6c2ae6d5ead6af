"""What lets the corrector converge on kinks: finding them, and a plane for each of their sides."""
