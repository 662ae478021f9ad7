"""Known instruments: what their files look like, and what is in them."""
