"""A fixed-lag smoother: robust sparse least squares over timed factors. It knows no sensor."""
