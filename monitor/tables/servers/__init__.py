"""Databases and OPC UA servers. What they hold is fetched, and then read as a Parquet file is."""
