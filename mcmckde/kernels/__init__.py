"""Compiled loops and array tools. Internal."""
