# The trace reader, which the examples share, and the benchmarks.
