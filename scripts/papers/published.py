"""The figures that the papers print. None stands where a paper gives none."""

# Gales and Airey, Table 1: WER with Gaussian mixtures and with three streams, by number of components.
STREAM_WERS = {
    2: (46.1, 46.0),
    4: (43.7, 43.8),
    6: (42.0, 43.1),
    8: (40.7, 42.4),
    10: (39.3, 42.1),
    12: (39.1, 42.0),
}

# Their Tables 2 and 3, and the comparison at equal size that follows them: log-likelihood and WER.
TWO_COMPONENTS = {
    "std-2": (-69.36, 46.1),
    "stm-2-product": (-69.34, 46.0),
    "stm-2-ml": (-69.09, 45.7),
    "pog-2-ml-positive": (-68.90, 44.4),
    "pog-2-product-negative": (-68.19, 43.2),
    "pog-2-ml-negative": (-68.17, 43.1),
}
FOUR_COMPONENTS = {
    "std-4": (-68.60, 43.7),
    "stm-4-product": (-68.60, 43.8),
    "stm-4-ml": (-68.14, 43.0),
    "pog-4-ml-negative": (-66.78, 40.9),
    "std-12": (-67.1, 39.1),
}

# Gales and Olsen, Tables 1 and 2: WER averaged over the conditions.
RICHTER_WERS = {
    "gaussian": 18.7,
    "gaussian+adapt": 16.4,
    "richter": 18.4,
    "richter+adapt": 16.3,
    "richter-max": None,
    "richter-global": None,
    "richter-component": None,
}
POWER_WERS = {"gaussian": 26.1, "power-exponential": 25.5, "free-alpha": 25.4}

# Goel and Olsen, Table 1: samples to stay within 5% of E[φ] and of the ratio of partition functions.
SAMPLING_TARGETS = ("1-d, σ² = 0.01", "1-d, σ² = 1", "1-d, σ² = 100", "model, first", "model, second")
SAMPLES_NEEDED = {
    "moments": {
        "Box-Muller": (25, 1040, 11_015, 1375, 1455),
        "Metropolis": (135, 440_000, 1_000_000, 500_000, 470_000),
        "Langevin": (40, 220_000, 1_000_000, 930_000, 160_000),
        "Hybrid": (55, 5830, 890_000, 39_750, 11_920),
    },
    "partition": {
        "Box-Muller": (30, 30, 30, 25, 5),
        "Metropolis": (800, 7245, 530_000, 3490, 11_055),
        "Langevin": (180, 3655, 800_000, 36_080, 32_560),
        "Hybrid": (300, 775, 9735, 170, 1140),
    },
}

# Their Table 2: WER of the quadrant family, by iteration.
QUADRANT_WERS = (3.04, 3.29, 3.11, 3.09, 3.08, 3.07, 3.07, 3.06)
