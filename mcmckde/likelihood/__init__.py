"""Monte Carlo kernel likelihood: `fit` goes from `Draws` to what `result` reports."""
