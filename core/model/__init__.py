"""Space-time covariance models and their files."""
