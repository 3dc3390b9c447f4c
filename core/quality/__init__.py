"""Finds readings that are probably wrong, and fills the gaps of series."""
