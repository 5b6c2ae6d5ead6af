"""Where the front needs points, and the starts from which the corrector reaches them."""
