"""Repeat three papers' experiments, and write docs/research/papers.md. See `python -m scripts.papers -h`."""
