"""The height of the EGM96 geoid above the WGS 84 ellipsoid."""
