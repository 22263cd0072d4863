"""Graphs, token passing and lattices. The search sees scores, never a model."""
