"""From fits to trends, rates, alerts and a report."""
