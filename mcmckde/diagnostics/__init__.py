"""What the draws are like: autocorrelation, convergence, ties, edges and degeneracy."""
