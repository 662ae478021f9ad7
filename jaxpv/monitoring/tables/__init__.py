"""Stage 6: the tables that are stored."""
