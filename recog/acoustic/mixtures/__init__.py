"""The emission families that EM trains. Each is one module, and one line of `acoustic.registry`."""
