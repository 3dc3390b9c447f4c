"""Observations, and the clock and frame on which they are measured."""
