"""From curves to parameters: batching, bounds, starts, objectives and results."""
