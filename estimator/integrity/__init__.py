"""What checks the satellites, the odometry and the track against each other."""
