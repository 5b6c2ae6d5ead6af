"""The scripts that write every table and figure in docs/ and the README."""
