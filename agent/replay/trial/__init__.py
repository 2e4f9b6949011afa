"""`--rtk-trial`: what a log with RTK in it would have given without RTK, and in gaps of it."""
