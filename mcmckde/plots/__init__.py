"""All that imports Matplotlib, loaded only when needed. Its constants are all set by hand."""
