"""Dates and times, in every spelling."""
