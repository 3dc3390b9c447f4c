"""Kriging from the whole series of the stations, through the Kalman smoother."""
