"""Estimated densities as variables of a PyMC model, so that a posterior can be the next prior."""
