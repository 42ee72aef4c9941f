"""Studies of a history, and the simulated plants that the demos run on."""
