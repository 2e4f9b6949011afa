"""The messages that satellites broadcast, from words to ephemerides."""
