"""Many files, each in a worker process, so that no file can take the run down with it."""
