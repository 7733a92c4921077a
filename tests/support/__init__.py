"""Independent checks and data, shared by the tests and the benchmarks."""
