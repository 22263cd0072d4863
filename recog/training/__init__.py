"""Corpora, the training schedule, feature transforms and adaptation."""
