"""All that imports Matplotlib. Internal, and loaded only when needed."""
