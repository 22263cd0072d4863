"""Takes the steps of the schedule, with a checkpoint after each, and accounts for every recording."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, cast

from recog.acoustic.model import AcousticModel
from recog.base import progress
from recog.base.errors import InputError
from recog.base.text import list_some
from recog.corpus.utterance import Utterance
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.training.checkpoints import Checkpoints, State
from recog.training.defaults import fitted
from recog.training.extraction import extract
from recog.training.fingerprint import fingerprint
from recog.training.homophones import favour_commoner
from recog.training.network.stage import NetworkStage
from recog.training.plan import PlannedUtterance, plan_shards
from recog.training.pronunciation_counts import learn_pronunciations
from recog.training.recipe import Recipe
from recog.training.schedule import Schedule
from recog.training.shards import Shard, Shards
from recog.training.transcripts import for_transcripts, place
from recog.training.work_folder import WorkFolder
from recog.workers.executor import Executor

log = logging.getLogger(__name__)


class Trained(NamedTuple):
    acoustic: AcousticModel
    narrowband: AcousticModel | None
    pronouncer: Pronouncer
    history: dict[str, Any]


def train_acoustic_model(
    utterances: Sequence[Utterance],
    pronouncer: Pronouncer,
    recipe: Recipe,
    executor: Executor,
    work: WorkFolder,
    network: NetworkStage | None = None,
) -> Trained:
    """Goes on from the checkpoint in `work`, if that was made from the same inputs."""
    pronouncer, covered = for_transcripts(pronouncer, utterances)
    if not covered:
        raise InputError("no transcript can be pronounced", "Check that the lexicon is for this corpus.")
    recipe = fitted(recipe, covered, pronouncer)
    noise_files = network.noise_files if network else ()
    checkpoints = Checkpoints(work, fingerprint(covered, pronouncer, recipe, executor, noise_files))
    state = _take_steps(covered, pronouncer, recipe, executor, work, checkpoints)
    (model, shards), *narrowband = state.fits
    if network:
        recipe = replace(recipe, network=recipe.network.sized_for(shards.hours))
        # Inside the last checkpoint, its files last exactly as long as the alignments that they came from.
        folder = cast(Path, work.newest_checkpoint()) / "network"
        model = network.run(state.fits[0], recipe.network, recipe.seed, folder)
    if recipe.hmm.learn_pronunciations:
        pronouncer = favour_commoner(learn_pronunciations(pronouncer, shards), covered)
    used, unfit = _aligned_and_not(shards)
    for utterance in (each for each in covered if each.id in unfit):
        log.warning("%s: skipped %s: its audio does not fit this transcript", place(utterance), utterance.id)
    history = {
        "recordings": len(used),
        "hours": round(shards.hours, 3),
        "skipped": sorted(unfit.union(_unread(utterances, state.corpus))),
        "recipe": asdict(recipe),
    }
    return Trained(model, narrowband[0].model if narrowband else None, pronouncer, history)


def _take_steps(
    utterances: Sequence[Utterance],
    pronouncer: Pronouncer,
    recipe: Recipe,
    executor: Executor,
    work: WorkFolder,
    checkpoints: Checkpoints,
) -> State:
    schedule = Schedule(recipe, pronouncer.phones)
    steps = list(schedule.steps())
    planned = Shards((), plan_shards(utterances, recipe), executor, recipe.cepstra.frame_seconds)
    if resumed := checkpoints.resume(planned):
        done, state = resumed
        log.info("Resuming after step %d of %d, on %.2f hours of audio", done, len(steps), state.corpus.hours)
        if unread := _unread(utterances, state.corpus):
            log.warning("skipped recordings that cannot be read: %s", list_some(unread))
    else:
        corpus = extract(planned, pronouncer, recipe.cepstra, work.shards)
        log.info("Training on %.2f hours of audio", corpus.hours)
        schedule.try_family(corpus.hours)
        done, state = 0, schedule.flat_start(corpus)
        checkpoints.save(done, state)
    for name, group in groupby(steps[done:], lambda step: step.stage):
        stage = list(group)
        with progress.task(name, len(stage)) as advance:
            for step in stage:
                done, state = done + 1, step.run(state)
                checkpoints.save(done, state)
                advance(1)
    return state


def _unread(utterances: Sequence[Utterance], corpus: Shards) -> list[str]:
    """The ids of those that are in no shard."""
    read = {each.utterance.id for shard in corpus for each in shard.recordings(corpus.plan[shard.number])}
    return [each.id for each in utterances if each.id not in read]


def _aligned_and_not(shards: Shards) -> tuple[set[str], set[str]]:
    """The ids of which some copy is aligned, and those of which none is."""

    def fates(shard: Shard, recordings: list[PlannedUtterance]) -> list[tuple[str, bool]]:
        pairs = zip(recordings, shard.alignments(), strict=True)
        return [(each.utterance.id, alignment is not None) for each, alignment in pairs]

    aligned, failed = set[str](), set[str]()
    for outcome in shards.each_with_recordings("Counting recordings", fates):
        for name, is_aligned in outcome:
            (aligned if is_aligned else failed).add(name)
    return aligned, failed - aligned
