"""Where examples come from. Each source is a context manager that gives a `Reading`."""
