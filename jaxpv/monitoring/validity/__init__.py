"""Stage 1: whether each sweep measured anything, and which sweeps were made together."""
