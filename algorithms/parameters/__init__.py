"""The groups of parameters that algorithms share, each with its reader."""
