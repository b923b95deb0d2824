"""Draws and a bandwidth in, an immutable density out. Internal."""
