"""The default joint estimator, `bw="auto"`: t mixtures stacked with adaptive kernels."""
