"""Fits models to the readings by composite restricted maximum likelihood (REML)."""
