"""The public Python interface: a module for each group of jobs, named in `core/__init__.py`."""
