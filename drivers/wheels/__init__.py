"""Wheel motion from CAN frames, live or logged. Nothing here sends a frame."""
