"""Recipes and benchmarks. Run them from the top of a checkout: `python -m scripts.NAME`."""
