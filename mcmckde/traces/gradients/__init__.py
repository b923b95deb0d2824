"""The gradients that a user gives or a sampler stored, matched to the draws of a trace."""
