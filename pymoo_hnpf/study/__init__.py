"""What makes a run a study that lasts: its file, its pending points and its workers."""
