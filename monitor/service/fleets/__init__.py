"""A fleet in a site: one feed, its hub, and the assets that are its members."""
