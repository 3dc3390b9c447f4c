"""Cycles and trends, taken off the values before kriging and added back afterwards."""
