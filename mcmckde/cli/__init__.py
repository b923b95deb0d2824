"""The `mcmckde` command. Internal."""
