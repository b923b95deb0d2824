"""What several selectors share. No module here is a selector."""
