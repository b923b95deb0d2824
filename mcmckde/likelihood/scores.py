"""`Scores`: what a model's gradient says of its likelihood at each draw."""

from typing import NamedTuple

from mcmckde.core.types import Array


class Scores(NamedTuple):
    """By Fisher's identity, the mean of `complete` given theta is the gradient of log L."""

    kept: Array
    """A mask of the n draws that have gradients."""
    complete: Array
    """d log p(data, latent | theta) / d theta, shape (n, d)."""
    latent: Array
    """The continuous latent variables on their unconstrained scale, shape (n, q)."""
    latent_gradient: Array
    """The log posterior's gradient in them, whose mean given theta is zero."""
    variables: Array
    """For each of the q columns, the number of the variable that it belongs to."""
