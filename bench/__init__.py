"""Benchmarks: run ``python -m bench --help`` from the checkout."""
