"""The outside world: its formats and its devices."""
