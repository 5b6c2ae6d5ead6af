"""A study has a log, a store, a runner and an engine, and takes them through its life cycle."""
