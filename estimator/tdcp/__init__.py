"""Time-differenced carrier phase: the step from one epoch to the next, and its cycle slips."""
