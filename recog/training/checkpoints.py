"""All that one step of training hands to the next, saved so that a killed run can go on from there."""

import copy
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.errors import ModelError
from recog.base.storage import Saved, discard, saving
from recog.training import spool
from recog.training.shards import Shard, Shards
from recog.training.work_folder import WorkFolder

log = logging.getLogger(__name__)

KIND, FORMAT = "checkpoint", 1


class Fit(NamedTuple):
    """A model, and shards with its features and alignments."""

    model: AcousticModel
    shards: Shards


@dataclass(frozen=True, eq=False)
class State:
    model: AcousticModel
    shards: Shards
    corpus: Shards  # whole, and without features or alignments
    random: np.random.Generator
    # Finished models, set aside while a speaker-adaptive or narrowband one is made from them.
    aside: tuple[Fit, ...] = ()

    def then(self, model: AcousticModel, shards: Shards) -> "State":
        return replace(self, model=model, shards=shards)

    @property
    def fits(self) -> tuple[Fit, ...]:
        return *self.aside, Fit(self.model, self.shards)


class Checkpoints:
    """Those of one set of inputs. A new one takes its name only when whole, and then the old one goes."""

    def __init__(self, work: WorkFolder, inputs: str) -> None:
        self._work, self._inputs = work, inputs

    def save(self, step: int, state: State) -> None:
        fields = {
            "inputs": self._inputs,
            "step": step,
            "random": state.random.bit_generator.state,
            "corpus": _describe(state.corpus),
            "fits": [_describe(fit.shards) for fit in state.fits],
        }
        discard(self._work.checkpoint(step))  # One that did not fit may have this name.
        with saving(self._work.checkpoint(step), KIND, FORMAT, fields, {}) as parts:
            for index, fit in enumerate(state.fits):
                fit.model.save(parts / f"model-{index}")
        self._work.keep_only(self._work.checkpoint(step), _files(state))

    def resume(self, planned: Shards) -> tuple[int, State] | None:
        """How many steps are done, and their result.

        A checkpoint that does not fit stays until the next is saved, as a disk may only be unmounted.
        """
        if (folder := self._work.newest_checkpoint()) is None:
            self._work.keep_only()
            return None
        try:
            saved = Saved(folder, KIND, FORMAT)
            if saved.field("inputs", str) == self._inputs:
                step, state = saved.field("step", int), self._load(saved, planned)
                saved.check(folder == self._work.checkpoint(step), "it has the wrong name")
                self._work.keep_only(folder, _files(state))
                return step, state
            reason = "it was made from other data or settings, or by another version of recog"
        except ModelError as error:
            reason = error.problem
        log.warning("%s is of no use, so training starts afresh: %s.", folder, reason)
        return None

    def _load(self, saved: Saved, planned: Shards) -> State:
        def restore(described: list[dict[str, Any]]) -> Shards:
            return replace(planned, shards=tuple(Shard(self._work.shards, **each) for each in described))

        random = np.random.default_rng()
        try:
            random.bit_generator.state = saved.field("random", dict)
            *aside, last = (
                Fit(_load_model(saved.folder / f"model-{index}"), restore(described))
                for index, described in enumerate(saved.field("fits", list))
            )
            state = State(*last, restore(saved.field("corpus", list)), random, tuple(aside))
            paths = [self._work.shards / name for name in sorted(_files(state))]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise saved.damaged("its manifest is malformed") from None
        batches = [paths[start :: len(planned.plan)] for start in range(len(planned.plan))]
        intact = planned.map("Checking the shards", lambda batch: all(map(spool.is_intact, batch)), batches)
        saved.check(all(list(intact)), "a shard is missing or fails its checksum")
        return state


def _describe(shards: Shards) -> list[dict[str, Any]]:
    return [{name: value for name, value in vars(shard).items() if name != "folder"} for shard in shards]


def _files(state: State) -> set[str]:
    everything = (state.corpus, *(fit.shards for fit in state.fits))
    return {name for shards in everything for shard in shards for name in shard.files.values()}


def _load_model(folder: Path) -> AcousticModel:
    # A copy outlives the files, and is writable as a fresh model is, so that the same kernels serve it.
    return copy.deepcopy(AcousticModel.load(folder))
