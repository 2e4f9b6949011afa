"""A robot with known truth, as measurements, as files, or as live devices."""
