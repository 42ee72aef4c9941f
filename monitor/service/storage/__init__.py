"""The store: one SQLite file, and how rows are kept in it."""
