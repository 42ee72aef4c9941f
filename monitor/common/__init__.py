"""Small helpers that every floor may use: errors, wording, files and threads."""
