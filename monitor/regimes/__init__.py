"""A model for each operating regime."""
