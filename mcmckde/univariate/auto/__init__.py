"""The default marginal estimator, `bw="auto"`: an average of fits to a fine histogram."""
