"""What every layer shares: errors and warnings, types, `Draws`, validation and transforms."""
