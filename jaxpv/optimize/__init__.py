"""Optimisers in pure JAX that know nothing of PV: one a file, all run by `loop.minimise`."""
