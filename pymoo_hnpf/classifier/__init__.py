"""Stage 1's network, which learns where the weak front can be."""
