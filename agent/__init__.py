"""The process: command line, configuration, the one loop and what it publishes."""
