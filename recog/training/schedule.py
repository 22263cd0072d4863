"""The stages of training, from a flat start to a speaker-adaptive model."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from recog.acoustic.family import Emissions
from recog.acoustic.gaussian import GaussianMixtures
from recog.acoustic.model import AcousticModel
from recog.acoustic.registry import FAMILIES
from recog.acoustic.tree import Tree
from recog.base.errors import InputError
from recog.frontend.bandwidth import bandwidth_hz
from recog.frontend.cepstra import CepstraSettings
from recog.frontend.context import Projection
from recog.frontend.normalise import Moments, Normaliser
from recog.search.aligner import align_equally
from recog.training import adaptive, em
from recog.training.corpus import Utterance
from recog.training.executor import Executor
from recog.training.pronouncer import Pronouncer, place
from recog.training.pronunciation_counts import learn_pronunciations
from recog.training.recipe import Recipe, Stage
from recog.training.shards import Shard, Shards, make_shards
from recog.training.transforms import LdaStatistics, MlltStatistics, estimate_lda, estimate_mllt
from recog.training.tying import ContextStatistics, grow_tree

log = logging.getLogger(__name__)

TELEPHONE_LOW_HZ, TELEPHONE_HIGH_HZ = 100.0, 3800.0


class Trained(NamedTuple):
    acoustic: AcousticModel
    narrowband: AcousticModel | None
    pronouncer: Pronouncer
    history: dict[str, Any]


def train_acoustic_model(
    utterances: Sequence[Utterance], pronouncer: Pronouncer, recipe: Recipe, executor: Executor
) -> Trained:
    pronouncer, covered = pronouncer.for_transcripts(utterances)
    if not covered:
        raise InputError("no transcript can be pronounced", "Check that the lexicon is for this corpus.")
    with tempfile.TemporaryDirectory(prefix="recog-", ignore_cleanup_errors=True) as folder:
        shards = make_shards(covered, pronouncer, recipe, Path(folder), executor)
        log.info("Training on %.2f hours of audio", shards.hours)
        schedule = Schedule(recipe, pronouncer.phones, shards)
        model, shards = schedule.run()
        narrowband = schedule.narrowband(model, shards) if recipe.narrowband.iterations else None
    if recipe.hmm.learn_pronunciations:
        pronouncer = learn_pronunciations(pronouncer, shards)
    recordings = [recording for shard in shards for recording in shard.recordings]
    used = {each.utterance.id for each in recordings if each.alignment is not None}
    for utterance in {each.utterance.id: each.utterance for each in recordings}.values():
        if utterance.id not in used:
            log.warning(
                "%s: skipped %s: its audio does not fit this transcript", place(utterance), utterance.id
            )
    skipped = sorted({each.id for each in utterances} - used)
    history = {
        "recordings": len(used),
        "hours": round(shards.hours, 3),
        "skipped": skipped,
        "recipe": asdict(recipe),
    }
    return Trained(model, narrowband, pronouncer, history)


class Schedule:
    """Each stage starts from the previous model's alignments, and hands on its own model and shards."""

    def __init__(self, recipe: Recipe, phones: Sequence[str], corpus: Shards) -> None:
        self.recipe, self.phones, self.corpus = recipe, phones, corpus
        self.beam = recipe.hmm.alignment_beam
        self.random = np.random.default_rng(recipe.seed)

    def run(self) -> tuple[AcousticModel, Shards]:
        recipe = self.recipe
        model, shards = self.flat_start()
        model, shards = self.grow("Monophones", model, shards, recipe.monophones)
        if recipe.triphones.iterations:
            shards = self.align_corpus(model, recipe.triphones)
            model, shards = self.grow(
                "Triphones", *self.tie(model, shards, recipe.triphones), recipe.triphones
            )
        if recipe.lda.iterations:
            model, shards = self.lda(model, self.align_corpus(model, recipe.lda))
            model, shards = self.grow(
                "LDA and MLLT", *self.tie(model, shards, recipe.lda), recipe.lda, self.mllt
            )
        shards = self.align_corpus(model, recipe.final)
        if recipe.final.iterations:
            model, shards = self.grow("Final mixtures", *self.tie(model, shards, recipe.final), recipe.final)
        return self.finish(model, shards, recipe.final)

    def narrowband(self, wideband: AcousticModel, shards: Shards) -> AcousticModel:
        """A model of the telephone band, from the wideband model's tree and alignments."""
        stage, top_hz = self.recipe.narrowband, min(TELEPHONE_HIGH_HZ, wideband.cepstra.top_hz)
        cepstra = replace(wideband.cepstra, low_hz=TELEPHONE_LOW_HZ, high_hz=top_hz)
        shards = shards.first(stage.max_hours).changed(
            "Reading audio", lambda shard: shard.over_telephone(cepstra)
        )
        normaliser = self.normaliser(shards, cepstra)
        model = replace(wideband, cepstra=cepstra, normaliser=normaliser, canonical=None, bandwidth_hz=top_hz)
        model, shards = self.lda(model, shards)
        grown = self.grow("Narrowband", self.single_gaussians(model, shards), shards, stage, self.mllt)
        return self.finish(*grown, stage)[0]

    def finish(self, model: AcousticModel, shards: Shards, last: Stage) -> tuple[AcousticModel, Shards]:
        model, shards = self.change_family(model, shards)
        if not self.recipe.adaptive.rounds:
            return model, shards
        if not model.emissions.is_adaptable:
            log.info("No speaker-adaptive training: '%s' emissions cannot be adapted.", model.emissions.name)
            return model, shards
        return replace(model, canonical=self.canonical(model, shards, last)), shards

    def canonical(self, model: AcousticModel, shards: Shards, last: Stage) -> Emissions:
        """Speaker-adaptive training. The tree stays, so one graph serves the first pass and the later ones.

        The mixtures grow afresh. Those of `model` have spent components on kinds of speaker, which
        would leave the speakers' transforms little to do.
        """
        settings = self.recipe.adaptive
        shards = adaptive.transformed(model, adaptive.warped(model, shards) if settings.vtln else shards)

        def refit(iteration: int, model: AcousticModel, shards: Shards) -> tuple[AcousticModel, Shards]:
            return model, adaptive.transformed(model, shards) if settings.refits_before(iteration) else shards

        stage = replace(last, iterations=settings.iterations, realignments=settings.realignments)
        grown = self.grow("Speaker-adaptive", self.single_gaussians(model, shards), shards, stage, refit)
        return self.change_family(*grown)[0].emissions

    def single_gaussians(self, model: AcousticModel, shards: Shards) -> AcousticModel:
        flat = self.flat(model.tree, model.projection)
        return replace(model, emissions=flat.update(em.accumulate(flat, shards)))

    def flat_start(self) -> tuple[AcousticModel, Shards]:
        """Every state gets the same Gaussian and an equal share of its recording's frames."""
        recipe = self.recipe
        projection = Projection.deltas(recipe.cepstra.num_cepstra)
        tree = Tree.monophones(self.phones, recipe.hmm.states_per_phone)
        model = AcousticModel(
            cepstra=recipe.cepstra,
            bandwidth_hz=self.bandwidth_hz(),
            normaliser=self.normaliser(self.corpus, recipe.cepstra),
            projection=projection,
            tree=tree,
            self_loop_probabilities=np.full(tree.num_states, 0.5),
            emissions=self.flat(tree, projection),
        )

        def divide_equally(shard: Shard) -> Shard:
            alignments = [align_equally(each.network, tree, each.num_frames) for each in shard.recordings]
            return shard.with_alignments(alignments, tree)

        shards = em.project(model, self.corpus.first(recipe.monophones.max_hours))
        return model, shards.changed("Flat start", divide_equally)

    def normaliser(self, shards: Shards, cepstra: CepstraSettings) -> Normaliser:
        groups = (group for shard in shards for group in shard.by_group(shard.cepstra.read()))
        return Normaliser.train([Moments.of_all(group) for group in groups], self.recipe.normaliser, cepstra)

    def flat(self, tree: Tree, projection: Projection) -> GaussianMixtures:
        zeros = np.zeros(projection.dimension)
        return GaussianMixtures.flat(tree.num_states, zeros, zeros + 1, self.recipe.gaussian)

    def bandwidth_hz(self) -> float:
        """That of a typical training recording."""
        rate, sample = self.recipe.cepstra.sample_rate, self.corpus.shards[:9]
        typical = np.median([bandwidth_hz(shard.recordings[0].samples(rate), rate) for shard in sample])
        return min(float(typical), self.recipe.cepstra.top_hz)

    def align_corpus(self, model: AcousticModel, stage: Stage) -> Shards:
        """As much of the corpus as a stage uses."""
        return em.realign(model, em.project(model, self.corpus.first(stage.max_hours)), self.beam)

    def tie(self, model: AcousticModel, shards: Shards, stage: Stage) -> tuple[AcousticModel, Shards]:
        """A new tree, with one Gaussian for each of its leaves."""
        statistics = shards.total(
            "Counting contexts", lambda shard: ContextStatistics.of(shard.aligned()[0], shard.alignments)
        )
        max_states = round(self.recipe.hmm.size_for(shards.hours)[0] * stage.states_share)
        tree, counts, sums, squares = grow_tree(
            statistics, self.phones, max_states, self.recipe.hmm.min_state_frames
        )
        shards = shards.changed("Tying states", lambda shard: shard.tied_by(tree))
        emissions = GaussianMixtures.from_moments(counts, sums, squares, self.recipe.gaussian)
        self_loops = em.self_loop_probabilities(shards, tree.num_states)
        return replace(model, tree=tree, emissions=emissions, self_loop_probabilities=self_loops), shards

    def grow(
        self, name: str, model: AcousticModel, shards: Shards, stage: Stage, hook: em.Hook | None = None
    ) -> tuple[AcousticModel, Shards]:
        start = model.tree.num_states
        goal = max(start, self.recipe.hmm.size_for(shards.hours)[1] * stage.components_share)
        growth = np.linspace(start, goal, stage.iterations * 2 // 3 + 1)[1:].round().astype(int).tolist()
        return em.run_stage(name, model, shards, stage, self.beam, growth, self.random, hook)

    def lda(self, model: AcousticModel, shards: Shards) -> tuple[AcousticModel, Shards]:
        """Project spliced cepstra onto the directions that best separate the tied states."""
        settings = self.recipe.transforms
        splicing = replace(
            model, projection=Projection.splicing(model.cepstra.num_cepstra, settings.splice_radius)
        )

        def scatter(shard: Shard) -> LdaStatistics:
            assert shard.states is not None
            spliced = np.concatenate(em.features_of(splicing, shard))
            known = shard.states >= 0
            return LdaStatistics.of(spliced[known], shard.states[known], model.tree.num_states)

        dimension = min(settings.dimension, splicing.projection.dimension)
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
            sample.total("MLLT", lambda shard: MlltStatistics.of(model.emissions, *shard.aligned()))
        )
        emissions = model.emissions.with_means(model.emissions.means @ rotation.T)
        model = replace(model, projection=model.projection.then(rotation), emissions=emissions)
        return model, em.project(model, shards)

    def change_family(self, model: AcousticModel, shards: Shards) -> tuple[AcousticModel, Shards]:
        recipe = self.recipe
        if recipe.emission == GaussianMixtures.name:
            return model, shards
        assert isinstance(model.emissions, GaussianMixtures)
        family = FAMILIES[recipe.emission]
        start = family.stages(
            model.emissions, recipe.family_settings(), lambda each: em.accumulate(each, shards)
        )
        name = f"Emission '{recipe.emission}'"
        return em.run_stage(name, replace(model, emissions=start), shards, recipe.family_stage, self.beam)
