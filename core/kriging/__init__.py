"""Kriging: a factorised path for station data, and a general one for everything else."""
