"""Which recordings make each shard, and under which conditions they are heard."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from recog.base.types import Array
from recog.corpus.groups import speaker_groups
from recog.corpus.utterance import Utterance
from recog.frontend.cepstra import CepstraSettings, compute_cepstra
from recog.training.augment import augment
from recog.training.recipe import Recipe

# The cut depends on the corpus alone, so that sums do not depend on the machine.
MIN_SHARDS, MAX_SHARD_RECORDINGS = 8, 256


@dataclass(frozen=True, slots=True)
class PlannedUtterance:
    utterance: Utterance
    condition: str
    seed: tuple[int, ...]

    def samples(self, rate: int) -> Array:
        """The same degraded audio each time."""
        return augment(self.utterance.read(rate), rate, self.condition, np.random.default_rng(self.seed))

    def cepstra(self, settings: CepstraSettings, warps: Sequence[float]) -> Array:
        """[warp, frame, cepstrum]."""
        return compute_cepstra(self.samples(settings.sample_rate), settings, tuple(warps))


# The recordings of one shard, in the groups that are normalised and adapted together.
Groups: TypeAlias = Sequence[Sequence[PlannedUtterance]]


def plan_shards(utterances: Sequence[Utterance], recipe: Recipe) -> list[Groups]:
    """In random order, so that the first few shards are a fair sample."""
    random, every = np.random.default_rng(recipe.seed), recipe.data.pad_every
    groups = []
    for copy, conditions in enumerate(recipe.data.copies or ("clean",)):
        for indices in speaker_groups(utterances, recipe.data.group_size):
            plain = str(random.choice(conditions.split("|")))
            chosen = [f"{plain}+padded" if every and (i + 1) % every == 0 else plain for i in indices]
            # A group shares its seed, so it stands in one room and before one microphone.
            seed = (recipe.seed, copy, indices[0])
            groups.append(
                [PlannedUtterance(utterances[i], c, seed) for i, c in zip(indices, chosen, strict=True)]
            )
    count = max(MIN_SHARDS, -(-sum(map(len, groups)) // MAX_SHARD_RECORDINGS))
    order = random.permutation(len(groups))
    return [[groups[i] for i in part] for part in np.array_split(order, count) if len(part)]
