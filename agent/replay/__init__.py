"""Logs through the live agent's own estimator, in the order in which things happened."""
