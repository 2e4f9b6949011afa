"""Tracks in other programs' formats: ours for QGIS and evo, and references to compare with."""
