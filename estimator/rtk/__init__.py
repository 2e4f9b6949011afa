"""The receiver's own RTK: brought to the newest epoch, and checked against the track."""
