"""Integer least squares: which whole numbers a Gaussian stands for, and how surely. No GNSS."""
