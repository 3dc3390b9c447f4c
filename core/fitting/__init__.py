"""Fits variogram models to sample variograms."""
