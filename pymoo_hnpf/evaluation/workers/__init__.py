"""Workers evaluate outside the run's thread: in local processes, or on the user's `Executor`."""
