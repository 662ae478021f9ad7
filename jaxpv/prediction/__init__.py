"""Using a model: at any weather, in an array, and in other tools."""
