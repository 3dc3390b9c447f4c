"""FILTER, which chooses the rows."""
