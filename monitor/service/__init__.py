"""``plantwatch serve``: many assets in one process, with a store, pages and messages."""
