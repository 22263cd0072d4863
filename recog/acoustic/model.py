"""An acoustic model: everything between audio samples and the log-likelihoods of tied states."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from recog.acoustic.mixtures.family import Emissions
from recog.acoustic.registry import load_emissions
from recog.acoustic.tree import Tree
from recog.base.storage import Saved, saving
from recog.base.types import AnyPath, Array
from recog.frontend.cepstra import MAX_WARP, MIN_WARP, CepstraSettings
from recog.frontend.context import Projection
from recog.frontend.normalise import Moments, Normaliser

FORMAT = 1


@dataclass(frozen=True, eq=False)
class AcousticModel:
    cepstra: CepstraSettings
    bandwidth_hz: float  # how high the training audio reached
    normaliser: Normaliser
    projection: Projection
    tree: Tree
    self_loop_probabilities: Array
    emissions: Emissions
    # From speaker-adaptive training: a model of the features that a speaker's warp and transform give.
    canonical: Emissions | None = None
    # Set once the model is adapted to a speaker. The transform is affine, [dimension, dimension + 1].
    warp: float = 1.0
    transform: Array | None = None

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        """The frames that `emissions` scores, for recordings of one speaker, normalised together."""
        moments = Moments.of_all(cepstra)
        features = [self.projection.apply(self.normaliser.apply(each, moments)) for each in cepstra]
        if self.transform is None:
            return features
        return [
            (each @ self.transform[:, :-1].T + self.transform[:, -1]).astype(np.float32) for each in features
        ]

    def save(self, folder: AnyPath, compact: bool = False) -> None:
        fields = {
            "cepstra": asdict(self.cepstra),
            "bandwidth_hz": self.bandwidth_hz,
            "warp": self.warp,
            "has_canonical": self.canonical is not None,
            "has_transform": self.transform is not None,
        }
        arrays = {"self_loop_probabilities": self.self_loop_probabilities.astype(np.float32)}
        if self.transform is not None:
            arrays["transform"] = self.transform.astype(np.float64)
        with saving(folder, "acoustic model", FORMAT, fields, arrays) as parts:
            self.normaliser.save(parts / "normaliser")
            self.projection.save(parts / "projection")
            self.tree.save(parts / "tree")
            self.emissions.save(parts / "emissions", compact=compact)
            if self.canonical is not None:
                self.canonical.save(parts / "canonical", compact=compact)

    @classmethod
    def load(cls, folder: AnyPath) -> "AcousticModel":
        saved = Saved(folder, "acoustic model", FORMAT)
        cepstra = saved.settings("cepstra", CepstraSettings())
        normaliser = Normaliser.load(saved.folder / "normaliser")
        saved.check(normaliser.dimension == cepstra.num_cepstra, "the normaliser does not fit the cepstra")

        tree, emissions = Tree.load(saved.folder / "tree"), load_emissions(saved.folder / "emissions")
        canonical = load_emissions(saved.folder / "canonical") if saved.field("has_canonical", bool) else None
        dimension = emissions.dimension
        for each in (emissions, canonical or emissions):
            fits = (each.num_states, each.dimension) == (tree.num_states, dimension)
            saved.check(fits, "the emissions do not fit the tree")

        projection, warp = Projection.load(saved.folder / "projection"), saved.field("warp", float)
        fits = (projection.input_dimension, projection.dimension) == (cepstra.num_cepstra, dimension)
        saved.check(fits, "the projection does not fit the cepstra and the emissions")
        self_loops = saved.finite("self_loop_probabilities", np.float32, tree.num_states)
        saved.check(((self_loops > 0) & (self_loops < 1)).all(), "a self-loop probability is out of range")
        saved.check(MIN_WARP <= warp <= MAX_WARP, "the warp is out of range")
        transform = None
        if saved.field("has_transform", bool):
            transform = saved.finite("transform", np.float64, dimension, dimension + 1)
        bandwidth = saved.field("bandwidth_hz", float)
        return cls(
            cepstra,
            bandwidth,
            normaliser,
            projection,
            tree,
            self_loops,
            emissions,
            canonical,
            warp,
            transform,
        )
