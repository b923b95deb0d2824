"""The public functions. Import them from `mcmckde` itself."""
