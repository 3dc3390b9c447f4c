"""Sequential Gaussian simulation: equally likely fields, and the risks they show."""
