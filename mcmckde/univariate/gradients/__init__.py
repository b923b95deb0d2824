"""The default marginal where the gradients of the log posterior are known."""
