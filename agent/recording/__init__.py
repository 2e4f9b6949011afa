"""The flight recorder, and the reader that repeats a run from it."""
