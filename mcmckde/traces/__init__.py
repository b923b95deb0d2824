"""Everything labelled or on disk: selection, bounds and the file readers. Internal."""
