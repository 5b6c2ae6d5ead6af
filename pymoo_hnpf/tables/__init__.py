"""What people keep of their experiments: names, tables and replicates."""
