"""The forms that the continuous part of a `Density` takes. `curve` has their interface."""
