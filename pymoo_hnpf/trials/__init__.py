"""What happened, in a log that is only appended to, and what may be believed from it."""
