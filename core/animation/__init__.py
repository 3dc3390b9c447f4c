"""A stack as a film, with its date and a legend."""
