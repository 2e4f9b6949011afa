"""The mathematics. Data and time go in, a `Fix` comes out; no I/O, threads, clock or logging."""
