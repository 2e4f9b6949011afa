"""From the smoother's state to a `Fix`: the published frame, the stated errors and the quality."""
