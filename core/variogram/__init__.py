"""Sample variograms in space and time."""
