"""An acoustic model: everything between audio samples and the log-likelihoods of tied states."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, cast

import numpy as np

from recog.acoustic.features import FeatureStream, ProjectedStream, SplitStream
from recog.acoustic.mixtures.family import Emissions
from recog.acoustic.network import LogLinear, Network
from recog.acoustic.network.weights import BANDS
from recog.acoustic.registry import load_emissions
from recog.acoustic.rules import DEFAULT_RULES, Rules
from recog.acoustic.scorer import Adaptable, Scorer
from recog.acoustic.tree import Tree
from recog.base.settings import require
from recog.base.storage import Saved, saving
from recog.base.types import AnyPath, Array
from recog.frontend.bandwidth import NARROWBAND_HZ
from recog.frontend.cepstra import MAX_WARP, MIN_WARP, CepstraSettings
from recog.frontend.context import Projection
from recog.frontend.normalise import Moments, Normaliser

FORMAT = 2
_PHONE_STATE_SELF_LOOP = 0.7
_VOICE_CEPSTRA = 13  # A network's further cepstra follow the pitch.


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """It keeps two clocks. Cepstra and pauses count cepstral frames, and the search counts scored frames."""

    cepstra: CepstraSettings
    bandwidth_hz: float  # how high the training audio reached
    normaliser: Normaliser  # A network normalises by itself. This then serves only `voice_variances`.
    projection: Projection | None  # None with a network
    tree: Tree
    self_loop_probabilities: Array
    emissions: Scorer
    # From speaker-adaptive training: a model of the features that a speaker's warp and transform give.
    canonical: Scorer | None = None
    # Set once the model is adapted to a speaker. The transform is affine, [dimension, dimension + 1].
    warp: float = 1.0
    transform: Array | None = None
    rules: Rules = DEFAULT_RULES
    network: Network | None = None
    # For alignment: from the network's φ(x), scores for the states of every phone in each cepstral frame.
    phone_states: LogLinear | None = None
    # For adapting a network: rows of two tied states, and how often training went from one to the other.
    state_pairs: Array | None = None

    @property
    def subsampling(self) -> int:
        """The cepstral frames in a scored frame."""
        return self.tree.subsampling

    @property
    def frame_seconds(self) -> float:
        """The length of a scored frame."""
        return self.cepstra.frame_seconds * self.subsampling

    @property
    def right_context(self) -> int:
        """By how many cepstral frames `stream` runs behind."""
        return self.network.right_context if self.network else self.linear.radius

    @property
    def is_causal(self) -> bool:
        """Whether `stream` was trained to follow a speaker by itself, so that live audio is searched once."""
        return self.network is not None

    @property
    def serves_narrowband(self) -> bool:
        """Whether it was trained on telephone audio."""
        return self.network is not None or self.bandwidth_hz < NARROWBAND_HZ

    @property
    def voice_variances(self) -> Array:
        """Of the first cepstra, within one speaker's speech. By those, voices and noise are told apart."""
        return self.normaliser.variance[: _VOICE_CEPSTRA if self.network else None]

    @property
    def adaptations(self) -> tuple[str, ...]:
        """The methods of adaptation that its mixtures take. A network has its own way with any of them."""
        return getattr(self.emissions, "adaptations", ())

    @property
    def adaptable(self) -> Adaptable:
        """`emissions`, for estimating a warp or a transform."""
        require(
            hasattr(self.emissions, "adaptations"), f"'{self.emissions.name}' emissions cannot be adapted"
        )
        return cast(Adaptable, self.emissions)

    @property
    def mixtures(self) -> Emissions:
        """`emissions`, for training by EM."""
        require(isinstance(self.emissions, Emissions), f"'{self.emissions.name}' emissions are not mixtures")
        return cast(Emissions, self.emissions)

    @property
    def linear(self) -> Projection:
        """`projection`, of a model that has no network."""
        require(self.projection is not None, "a network's features are not a projection of the cepstra")
        return cast(Projection, self.projection)

    def for_alignment(self) -> "AcousticModel":
        """The form of this model that best finds the edges of phones. It has the same cepstra and phones."""
        if self.phone_states is None or self.subsampling == 1:
            return self
        count, phones = self.phone_states.num_states // self.subsampling, self.tree.phones
        return replace(
            self,
            tree=Tree.monophones(phones, count // len(phones)),
            self_loop_probabilities=np.full(count, _PHONE_STATE_SELF_LOOP),
            emissions=LogLinear(np.eye(count), np.zeros(count)),
        )

    def num_frames(self, num_cepstra: int) -> int:
        """The scored frames that so many cepstral frames give."""
        return -(-num_cepstra // self.subsampling)

    def moments(self, cepstra: Sequence[Array]) -> Any:
        """What `stream` can know in advance of a speaker, from one or more recordings."""
        return self.network.moments(cepstra) if self.network else Moments.of_all(cepstra)

    def stream(self, moments: Any = None) -> FeatureStream:
        """Turns cepstra into the frames that `emissions` scores. Without moments it learns as it goes."""
        if self.network is None:
            return ProjectedStream(self.normaliser, self.linear, self.subsampling, self.transform, moments)
        if self.phone_states and self.subsampling == 1:
            return SplitStream(self.network.stream(moments), self.phone_states, self.network.subsampling)
        return self.network.stream(moments)

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        """What `stream` gives for each of one speaker's recordings, knowing them all."""
        moments = self.moments(cepstra)

        def whole(recording: Array) -> Array:
            stream = self.stream(moments)
            return np.concatenate([stream.accept(recording), stream.finish()])

        return [whole(each) for each in cepstra]

    def save(self, folder: AnyPath, compact: bool = False) -> None:
        fields = {
            "cepstra": asdict(self.cepstra),
            "bandwidth_hz": self.bandwidth_hz,
            "warp": self.warp,
            "has_canonical": self.canonical is not None,
            "has_transform": self.transform is not None,
            "has_network": self.network is not None,
            "rules": asdict(self.rules),
        }
        arrays = {"self_loop_probabilities": self.self_loop_probabilities.astype(np.float32)}
        if self.transform is not None:
            arrays["transform"] = self.transform.astype(np.float64)
        if self.state_pairs is not None:
            arrays["state_pairs"] = self.state_pairs
        with saving(folder, "acoustic model", FORMAT, fields, arrays) as parts:
            self.normaliser.save(parts / "normaliser")
            self.tree.save(parts / "tree")
            for name in "projection", "network", "phone_states":
                if (part := getattr(self, name)) is not None:
                    part.save(parts / name)
            self.emissions.save(parts / "emissions", compact=compact)
            if self.canonical is not None:
                self.canonical.save(parts / "canonical", compact=compact)

    @classmethod
    def load(cls, folder: AnyPath) -> "AcousticModel":
        saved = Saved(folder, "acoustic model", FORMAT)
        tree, emissions = Tree.load(saved.folder / "tree"), load_emissions(saved.folder / "emissions")
        canonical = load_emissions(saved.folder / "canonical") if saved.field("has_canonical", bool) else None
        dimension = emissions.dimension
        for each in (emissions, canonical or emissions):
            fits = (each.num_states, each.dimension) == (tree.num_states, dimension)
            saved.check(fits, "the emissions do not fit the tree")
        self_loops = saved.finite("self_loop_probabilities", np.float32, tree.num_states)
        saved.check(((self_loops > 0) & (self_loops < 1)).all(), "a self-loop probability is out of range")
        warp, transform = saved.field("warp", float), None
        saved.check(MIN_WARP <= warp <= MAX_WARP, "the warp is out of range")
        if saved.field("has_transform", bool):
            transform = saved.finite("transform", np.float64, dimension, dimension + 1)
        model = cls(
            saved.settings("cepstra", CepstraSettings()),
            saved.field("bandwidth_hz", float),
            Normaliser.load(saved.folder / "normaliser"),
            None,
            tree,
            self_loops,
            emissions,
            canonical,
            warp,
            transform,
        )
        if saved.version > 1:
            model = replace(model, rules=saved.settings("rules", DEFAULT_RULES))
        has_network = saved.version > 1 and saved.field("has_network", bool)
        return _with_network(model, saved) if has_network else _with_projection(model, saved)


def _with_projection(model: AcousticModel, saved: Saved) -> AcousticModel:
    projection, num_cepstra = Projection.load(saved.folder / "projection"), model.cepstra.num_cepstra
    saved.check(model.normaliser.dimension == num_cepstra, "the normaliser does not fit the cepstra")
    fits = (projection.input_dimension, projection.dimension) == (num_cepstra, model.emissions.dimension)
    saved.check(fits, "the projection does not fit the cepstra and the emissions")
    return replace(model, projection=projection)


def _with_network(model: AcousticModel, saved: Saved) -> AcousticModel:
    network, phone_states = (
        Network.load(saved.folder / "network"),
        LogLinear.load(saved.folder / "phone_states"),
    )
    fits = model.normaliser.dimension == model.cepstra.num_cepstra == BANDS
    saved.check(fits and model.subsampling == network.subsampling, "the network does not fit the cepstra")
    fits = network.dimension == model.emissions.dimension == phone_states.dimension
    saved.check(fits, "the network does not fit the emissions")
    fits = phone_states.num_states % (network.subsampling * len(model.tree.phones)) == 0
    saved.check(fits, "the phone states do not fit the tree")
    pairs = saved.array("state_pairs", np.int64, None, 3)
    is_in_range = (pairs >= 0).all() and (pairs[:, :2] < model.tree.num_states).all()
    saved.check(is_in_range, "the pairs of states do not fit the tree")
    return replace(model, network=network, phone_states=phone_states, state_pairs=pairs)
