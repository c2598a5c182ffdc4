"""Measurements. Run one with `python -m benchmarks.<name>`; the docs hold the figures."""
