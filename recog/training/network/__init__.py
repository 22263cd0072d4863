"""Training a network on the mixtures' alignments. Only `layers` and `descent` need PyTorch."""
