"""From an epoch's measurements to their prefit residuals: orbits, clocks and the atmosphere."""
