"""Diagnostics of the draws: autocorrelation, convergence, ties, edges and degeneracy."""
