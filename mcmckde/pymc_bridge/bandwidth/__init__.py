"""The sampler of Zhang, King and Hyndman (2006): its Op, its model and its result."""
