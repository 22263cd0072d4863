"""Emission families, phone HMMs and the tree that ties their states."""
