"""Classical scalarisations, solved with SciPy on the same evaluation layer as HNPF."""
