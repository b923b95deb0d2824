"""From a trace to `Draws`: selection, labels, bounds and chunks."""
