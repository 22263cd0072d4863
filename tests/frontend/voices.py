"""Synthetic signals with the level contour and spectral variety of speech."""

import numpy as np
from scipy import signal

RATE = 16000


def babble(seed, syllables=12, tilt=0.0):
    """Bursts through random resonances, with pauses, over a background about 45 dB down."""
    rng = np.random.default_rng(seed)
    parts = [np.zeros(RATE // 5)]
    for _ in range(syllables):
        sound = rng.normal(0, 0.1, RATE // 4)
        sound[:: rng.integers(80, 160)] += 2
        for hz in rng.uniform([300, 1000, 2300], [900, 2200, 3300]):
            sound += 3 * signal.lfilter(*signal.iirpeak(hz, 8, RATE), sound)
        parts += [sound * np.hanning(len(sound)) * 0.05 / sound.std(), np.zeros(rng.integers(400, 2400))]
    samples = np.concatenate(parts)
    return signal.lfilter([1, tilt], 1, samples + rng.normal(0, 2e-4, len(samples))).astype(np.float32)


def random_chunks(array, seed, longest):
    """Includes empty chunks and chunks of one."""
    sizes = np.random.default_rng(seed).choice([0, 1, 2, longest // 7, longest // 2, longest], len(array))
    ends = np.cumsum(sizes)
    return np.split(array, ends[ends < len(array)])
