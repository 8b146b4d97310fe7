"""Calls in R paired with the same calls in Python, and what R returned.

``parity/cases/NAME.toml`` holds the cases and ``NAME.recorded.json`` R's results; ``parity/README.md`` has the format.
"""
