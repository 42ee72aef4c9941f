"""Simulated plants and sensor faults, for the demo, the tests and the benchmarks."""
