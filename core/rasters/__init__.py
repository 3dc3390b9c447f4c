"""Grids in space and time, covariate rasters, and the stacks that maps are written to."""
