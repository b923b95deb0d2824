"""From a text file to a table of numbers. Every text format is read through here."""
