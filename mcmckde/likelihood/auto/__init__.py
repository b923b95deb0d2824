"""The default likelihood estimator, `bw="auto"`: local polynomials by score matching."""
