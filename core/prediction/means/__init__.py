"""Means over cells, zones and steps of time, with their uncertainty (change of support)."""
