"""RTCM 3 on its way to the receiver."""
