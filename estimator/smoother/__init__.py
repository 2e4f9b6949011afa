"""Chooses keyframes, puts their factors into the window, and carries its estimate to each epoch."""
