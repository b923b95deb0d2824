"""The density of several variables: `fit` goes from `Draws` to the result in `density`."""
