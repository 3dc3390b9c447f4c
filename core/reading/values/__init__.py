"""Numbers, and what other fields say about them."""
