"""Scoring a running plant: rows from standard input, a growing file or MQTT."""
