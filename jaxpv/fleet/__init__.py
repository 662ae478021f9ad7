"""Jobs over many files: work units, the executors that run them, and submission."""
