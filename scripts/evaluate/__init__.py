"""Measures of accuracy. Run one with `python -m scripts.evaluate.NAME`."""
