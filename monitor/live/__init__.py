"""The loop of a watch and of scheduled runs, and the state file that they go on from."""
