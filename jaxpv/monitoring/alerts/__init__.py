"""Stage 5: which faults are worth a visit, their ids, and what to do."""
