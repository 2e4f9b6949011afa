"""The u-blox binary protocol: frames, and the raw measurements in them."""
