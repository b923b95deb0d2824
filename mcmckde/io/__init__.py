"""From files and live samplers to a trace."""
