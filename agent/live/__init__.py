"""The running agent: one loop, and what it says of itself."""
