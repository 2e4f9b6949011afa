"""Wheels and poses: integrated between epochs, aligned with the track, and judged by it."""
