"""One module for each command of `agent.cli`."""
