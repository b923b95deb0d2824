"""Monte Carlo kernel likelihood: the surface, its maximum and its profiles. Internal."""
