"""The density of one variable: `fit` goes from `Draws` to the result in `density`."""
