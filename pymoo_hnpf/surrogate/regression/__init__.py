"""Gaussian processes of the outputs, under the warps that suit them."""
