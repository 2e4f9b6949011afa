"""Wheel settings from a recorded drive."""
