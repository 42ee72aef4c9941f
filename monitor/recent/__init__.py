"""Rows against the recent past, at several time scales. It is the same for every detector."""
