"""The stages of training, from a flat start to a speaker-adaptive model, as a list of steps."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from recog.acoustic.mixtures.family import Emissions, Statistics
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.model import AcousticModel
from recog.acoustic.registry import FAMILIES
from recog.acoustic.tree import Tree
from recog.adaptation.transforms import LdaStatistics, MlltStatistics, estimate_lda, estimate_mllt
from recog.base.types import Array
from recog.frontend.bandwidth import bandwidth_hz
from recog.frontend.cepstra import CepstraSettings
from recog.frontend.context import Projection
from recog.frontend.normalise import Moments, Normaliser
from recog.search.aligner import align_equally
from recog.training import adaptive, em
from recog.training.checkpoints import Fit, State
from recog.training.extraction import over_telephone
from recog.training.recipe import NETWORK, USUAL_STATES_PER_PHONE, Recipe, Stage
from recog.training.shards import Shard, Shards
from recog.training.tying import ContextStatistics, grow_tree

log = logging.getLogger(__name__)

TELEPHONE_LOW_HZ, TELEPHONE_HIGH_HZ = 100.0, 3800.0

# Runs before an iteration of EM, whose number it gets. It may change the model and the features.
Hook = Callable[[int, AcousticModel, Shards], tuple[AcousticModel, Shards]]


class Step(NamedTuple):
    stage: str
    run: Callable[[State], State]


class _SettingsPassed(Exception):
    """A family has accepted its settings, and asks for data."""


class Schedule:
    """The steps depend on the recipe alone, and each step on its `State` alone, so any can come first."""

    def __init__(self, recipe: Recipe, phones: Sequence[str]) -> None:
        self.recipe, self.phones = recipe, phones
        self.beam = recipe.hmm.alignment_beam

    def steps(self) -> Iterator[Step]:
        """What follows `flat_start`. At the end, `State.fits` has the wideband and any narrowband model."""
        recipe = self.recipe
        yield from self.iterations("Monophones", recipe.monophones)
        if recipe.triphones.iterations:
            yield from self.tied_stage("Triphones", recipe.triphones)
        if recipe.lda.iterations:
            yield from self.tied_stage("LDA and MLLT", recipe.lda, transforms=True)
        if recipe.final.iterations:
            yield from self.tied_stage("Final mixtures", recipe.final)
        else:
            yield Step("Final alignment", partial(self.align_corpus, recipe.final))
        if recipe.emission == NETWORK:  # It learns of speakers and telephones by itself.
            return
        yield from self.finish(recipe.final)
        if recipe.narrowband.iterations:
            yield Step("Narrowband", self.start_narrowband)
            yield from self.iterations("Narrowband", recipe.narrowband, self.mllt)
            yield from self.finish(recipe.narrowband)

    def tied_stage(self, name: str, stage: Stage, transforms: bool = False) -> Iterator[Step]:
        yield Step(name, partial(self.align_corpus, stage))
        if transforms:
            # One step, because between the two the emissions do not fit the features.
            yield Step(name, lambda state: self.tie(stage, state.then(*self.lda(state.model, state.shards))))
        else:
            yield Step(name, partial(self.tie, stage))
        yield from self.iterations(name, stage, self.mllt if transforms else None)

    def finish(self, last: Stage) -> Iterator[Step]:
        """The emission family, and then speaker-adaptive training.

        The tree stays, so one graph serves the first pass and the later ones. The mixtures grow afresh: those
        at hand have spent components on kinds of speaker, which would leave the transforms little to do.
        """
        yield from self.change_family()
        settings, name = self.recipe.adaptive, "Speaker-adaptive"
        if not settings.rounds:
            return
        if FAMILIES[self.recipe.emission].precisions is Emissions.precisions:
            log.info("No speaker-adaptive training: '%s' emissions cannot be adapted.", self.recipe.emission)
            return
        yield Step(name, self.start_adaptive)
        stage = replace(last, iterations=settings.iterations, realignments=settings.realignments)
        yield from self.iterations(name, stage, self.refit_speakers)
        yield from self.change_family()
        yield Step(name, self.end_adaptive)

    def change_family(self) -> Iterator[Step]:
        if self.recipe.emission != GaussianMixtures.name:
            name = f"Emission '{self.recipe.emission}'"
            yield Step(name, self.start_family)
            yield from self.iterations(name, self.recipe.family_stage, grows=False)

    def iterations(
        self, name: str, stage: Stage, hook: Hook | None = None, grows: bool = True
    ) -> Iterator[Step]:
        """Viterbi EM."""

        def iterate(iteration: int, state: State) -> State:
            model, shards = state.model, state.shards
            if stage.realigns_before(iteration):
                shards = em.realign(model, shards, self.beam)
            if iteration == 0 or stage.realigns_before(iteration):
                model = em.with_self_loops(model, shards)
            if hook:
                model, shards = hook(iteration, model, shards)
            statistics = em.accumulate(model.mixtures, shards)
            emissions = model.mixtures.update(statistics)
            if grows and iteration < len(growth := self.growth(stage, model.tree, shards.hours)):
                assert isinstance(emissions, GaussianMixtures)
                emissions = emissions.split(statistics.state_counts, int(growth[iteration]), state.random)
            if iteration == stage.iterations - 1:
                size = f"{emissions.num_states:,} states, {emissions.num_parameters:,} parameters"
                per_frame = statistics.log_likelihood / statistics.num_frames
                log.info("%s: %s, log-likelihood %.2f a frame", name, size, per_frame)
            return state.then(replace(model, emissions=emissions), shards)

        return (Step(name, partial(iterate, iteration)) for iteration in range(stage.iterations))

    def growth(self, stage: Stage, tree: Tree, hours: float) -> Array:
        """How many components there are after each of the stage's first iterations."""
        goal = max(tree.num_states, self.recipe.hmm.size_for(hours)[1] * stage.components_share)
        return np.linspace(tree.num_states, goal, stage.iterations * 2 // 3 + 1)[1:].round()

    def flat_start(self, corpus: Shards) -> State:
        """Every state gets the same Gaussian and an equal share of its recording's frames."""
        recipe = self.recipe
        projection = Projection.deltas(recipe.cepstra.num_cepstra)
        tree = Tree.monophones(self.phones, recipe.hmm.states_per_phone or USUAL_STATES_PER_PHONE)
        model = AcousticModel(
            cepstra=recipe.cepstra,
            bandwidth_hz=self.bandwidth_hz(corpus),
            normaliser=self.normaliser(corpus, recipe.cepstra),
            projection=projection,
            tree=tree,
            self_loop_probabilities=np.full(tree.num_states, 0.5),
            emissions=self.flat(tree, projection),
        )

        def divide_equally(shard: Shard) -> Shard:
            pairs = zip(shard.transcript_graphs(), shard.frame_counts().tolist(), strict=True)
            return shard.with_alignments([align_equally(each, tree, count) for each, count in pairs], tree)

        shards = em.project(model, corpus.first(recipe.monophones.max_hours))
        shards = shards.changed("Flat start", divide_equally)
        shards.usable()  # A corpus that cannot be aligned deserves no checkpoint.
        return State(model, shards, corpus, np.random.default_rng(recipe.seed))

    def normaliser(self, shards: Shards, cepstra: CepstraSettings) -> Normaliser:
        moments = shards.each(
            "Normalising", lambda shard: [Moments.of_all(group) for group in shard.by_group(shard.cepstra())]
        )
        return Normaliser.train(chain.from_iterable(moments), self.recipe.normaliser, cepstra)

    def flat(self, tree: Tree, projection: Projection) -> GaussianMixtures:
        zeros = np.zeros(projection.dimension)
        return GaussianMixtures.flat(tree.num_states, zeros, zeros + 1, self.recipe.gaussian)

    def single_gaussians(self, model: AcousticModel, shards: Shards) -> AcousticModel:
        flat = self.flat(model.tree, model.linear)
        return replace(model, emissions=flat.update(em.accumulate(flat, shards)))

    def bandwidth_hz(self, corpus: Shards) -> float:
        """That of a typical training recording."""
        rate, sample = self.recipe.cepstra.sample_rate, replace(corpus, shards=corpus.shards[:9])
        measured = sample.each_with_recordings(
            "Measuring the bandwidth", lambda _, recordings: bandwidth_hz(recordings[0].samples(rate), rate)
        )
        return min(float(np.median(list(measured))), self.recipe.cepstra.top_hz)

    def align_corpus(self, stage: Stage, state: State) -> State:
        """As much of the corpus as a stage uses."""
        shards = em.project(state.model, state.corpus.first(stage.max_hours))
        return replace(state, shards=em.realign(state.model, shards, self.beam))

    def tie(self, stage: Stage, state: State) -> State:
        """A new tree, with one Gaussian for each of its leaves."""
        statistics = state.shards.total(
            "Counting contexts",
            lambda shard: ContextStatistics.of(shard.aligned()[0], [*filter(None, shard.alignments())]),
        )
        max_states = round(self.recipe.hmm.size_for(state.shards.hours)[0] * stage.states_share)
        tree, counts, sums, squares = grow_tree(
            statistics, self.phones, max_states, self.recipe.hmm.min_state_frames
        )
        shards = state.shards.changed("Tying states", lambda shard: shard.tied_by(tree))
        emissions = GaussianMixtures.from_moments(counts, sums, squares, self.recipe.gaussian)
        return state.then(
            em.with_self_loops(replace(state.model, tree=tree, emissions=emissions), shards), shards
        )

    def lda(self, model: AcousticModel, shards: Shards) -> tuple[AcousticModel, Shards]:
        """Project spliced cepstra onto the directions that best separate the tied states."""
        settings = self.recipe.transforms
        splicing = replace(
            model, projection=Projection.splicing(model.cepstra.num_cepstra, settings.splice_radius)
        )

        def scatter(shard: Shard) -> LdaStatistics:
            spliced, states = np.concatenate(em.features_of(splicing, shard)), shard.states()
            return LdaStatistics.of(spliced[states >= 0], states[states >= 0], splicing.tree.num_states)

        dimension = min(settings.dimension, splicing.linear.dimension)
        matrix = estimate_lda(shards.first(settings.max_hours).total("LDA", scatter), dimension)
        model = replace(model, projection=Projection(settings.splice_radius, matrix.astype(np.float32)))
        return model, em.project(model, shards)

    def mllt(self, iteration: int, model: AcousticModel, shards: Shards) -> tuple[AcousticModel, Shards]:
        """Before every second iteration, turn the features so that diagonal covariances fit them better."""
        settings = self.recipe.transforms
        if iteration % 2 or not 0 < iteration <= 2 * settings.mllt_iterations:
            return model, shards
        sample = shards.first(settings.max_hours)
        rotation = estimate_mllt(
            sample.total("MLLT", lambda shard: MlltStatistics.of(model.mixtures, *shard.aligned()))
        )
        emissions = model.mixtures.with_means(model.mixtures.means @ rotation.T)
        model = replace(model, projection=model.linear.then(rotation), emissions=emissions)
        return model, em.project(model, shards)

    def try_family(self, hours: float) -> None:
        """Refuse now any settings that `start_family` would refuse, before the Gaussians take their time."""
        recipe = self.recipe
        if recipe.emission == NETWORK:
            return

        def stop(_: Emissions) -> Statistics:
            raise _SettingsPassed

        spliced = (2 * recipe.transforms.splice_radius + 1) * recipe.cepstra.num_cepstra
        dimension = (
            min(recipe.transforms.dimension, spliced)
            if recipe.lda.iterations
            else 3 * recipe.cepstra.num_cepstra
        )
        flat = GaussianMixtures.flat(recipe.hmm.size_for(hours)[0], np.zeros(dimension), np.ones(dimension))
        with contextlib.suppress(_SettingsPassed):
            FAMILIES[recipe.emission].stages(flat, recipe.family_settings(), stop)

    def start_family(self, state: State) -> State:
        gaussians, settings = state.model.emissions, self.recipe.family_settings()
        assert isinstance(gaussians, GaussianMixtures)
        start = FAMILIES[self.recipe.emission].stages(
            gaussians, settings, lambda each: em.accumulate(each, state.shards)
        )
        return replace(state, model=replace(state.model, emissions=start))

    def start_adaptive(self, state: State) -> State:
        model, shards = state.model, state.shards
        shards = adaptive.transformed(
            model, adaptive.warped(model, shards) if self.recipe.adaptive.vtln else shards
        )
        return _set_aside(state).then(self.single_gaussians(model, shards), shards)

    def refit_speakers(
        self, iteration: int, model: AcousticModel, shards: Shards
    ) -> tuple[AcousticModel, Shards]:
        due = self.recipe.adaptive.refits_before(iteration)
        return model, adaptive.transformed(model, shards) if due else shards

    def end_adaptive(self, state: State) -> State:
        model, shards = state.aside[-1]
        model = replace(model, canonical=state.model.emissions)
        return replace(state, model=model, shards=shards, aside=state.aside[:-1])

    def start_narrowband(self, state: State) -> State:
        """A model of the telephone band, from the wideband model's tree and alignments."""
        wideband = state.model
        top_hz = min(TELEPHONE_HIGH_HZ, wideband.cepstra.top_hz)
        cepstra = replace(wideband.cepstra, low_hz=TELEPHONE_LOW_HZ, high_hz=top_hz)
        shards = over_telephone(state.shards.first(self.recipe.narrowband.max_hours), cepstra)
        normaliser = self.normaliser(shards, cepstra)
        model = replace(wideband, cepstra=cepstra, normaliser=normaliser, canonical=None, bandwidth_hz=top_hz)
        model, shards = self.lda(model, shards)
        return _set_aside(state).then(self.single_gaussians(model, shards), shards)


def _set_aside(state: State) -> State:
    return replace(state, aside=(*state.aside, Fit(state.model, state.shards.without_features())))
