"""Timings beside R, in one run: ``python -m benchmarks [name ...]``."""
