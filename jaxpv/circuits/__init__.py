"""The physics, in pure JAX: models as sums of branch currents, and the solver they share."""
