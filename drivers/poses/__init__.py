"""Motion from the poses of visual, LiDAR or any other odometry."""
