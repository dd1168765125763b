"""Runs the benchmark programs, each measurement in its own process, and reports the results."""
