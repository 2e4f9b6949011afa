"""NMEA 0183: the sentences of a fix, and the places they go to."""
