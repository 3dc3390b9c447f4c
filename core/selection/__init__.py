"""The automatic mode: candidate models, fitted by likelihood and ranked by jack-knife."""
