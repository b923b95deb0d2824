"""What several plots share. No module here is a plot."""
