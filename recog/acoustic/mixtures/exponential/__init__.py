"""General exponential families, after Goel and Olsen: densities `exp(θ·φ(x)) / Z(θ)` for any φ."""
