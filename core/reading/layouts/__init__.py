"""A download's table, long or wide, becomes one row for each reading."""
