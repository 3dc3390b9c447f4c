"""From readings to estimates in their own units, at points and on maps."""
