"""`make demo`: the simulator, the agent, a broker and the fleet page, all on loopback."""
