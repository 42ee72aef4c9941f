"""Pure mathematics. Nothing here knows of tags, tables or detectors."""
