"""The covariances of kriging errors, for means over places and times."""
