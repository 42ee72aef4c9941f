"""From a file, a database or a server to rows in order of time."""
