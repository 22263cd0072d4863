"""All that one network is to learn, as any of the training processes can open it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from recog.acoustic.network.normalise import mean_spectrum, moments_of
from recog.base.types import Array
from recog.frontend.cepstra import CepstraSettings
from recog.training.network.batches import Batches
from recog.training.network.criterion import count_pairs
from recog.training.network.degrade import Degrader
from recog.training.network.examples import TIED_STATE, Examples
from recog.training.network.noises import Noises
from recog.training.network.settings import NetworkSettings

_SAMPLE_SIZE = 1000


@dataclass(frozen=True)
class Job:
    folder: Path  # of the examples, where the checkpoint is kept too
    cepstra: CepstraSettings
    settings: NetworkSettings  # with every size filled in
    noise_files: tuple[Path, ...]
    seed: int

    @cached_property
    def examples(self) -> Examples:
        return Examples.load(self.folder)

    @cached_property
    def prior(self) -> Array:
        """The mean spectrum of a typical recording."""
        spectra = [mean_spectrum(moments_of([each.log_mels])) for each in self.examples.sample(_SAMPLE_SIZE)]
        return np.median(spectra, axis=0).astype(np.float32)

    @cached_property
    def state_pairs(self) -> Array:
        return count_pairs(self.examples.labels(TIED_STATE), self.examples.tree.num_states)

    def batches(self) -> Batches:
        noises = Noises.gather(
            self.noise_files, self.examples, self.cepstra, np.random.default_rng(self.seed)
        )
        degrader = Degrader(self.settings, self.cepstra, noises, self.prior)
        return Batches(self.examples, degrader, self.settings.batch_rows or 1, self.seed)
