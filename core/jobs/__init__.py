"""One function for each job, which both its algorithm and the Python interface call."""
