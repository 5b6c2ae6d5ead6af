"""The Fritz-John conditions, and the certificates that rest on them."""
