"""A pymoo `Problem` as counted array functions with verified gradients."""
