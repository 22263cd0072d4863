"""The lowest layer: errors, files, settings and the machinery of compiled kernels."""
