"""Stage 2: each unit among its like, with the weather and what they all share taken out."""
