"""The jack-knife, and the scores that come from it."""
