"""Long random runs, which CI leaves out. They need `tests` on the `PYTHONPATH`."""
