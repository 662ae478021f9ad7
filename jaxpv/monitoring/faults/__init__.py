"""Stage 4: from trends and single curves to faults, each with a cause."""
