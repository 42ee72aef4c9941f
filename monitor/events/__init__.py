"""One tracker of events for a file, a chunk, a scheduled run, a watch and the service."""
