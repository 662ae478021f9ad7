"""Stage 3: from peer residuals to piecewise trends, and the soiling of each site."""
