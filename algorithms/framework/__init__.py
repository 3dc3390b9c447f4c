"""What every algorithm is built on: its form, its run and its checks."""
