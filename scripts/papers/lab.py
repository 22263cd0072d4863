"""Runs the experiments in a work folder. Whatever is already there is kept, so a run can resume."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from fnmatch import fnmatchcase
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from recog.acoustic.mixtures.family import Emissions
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.registry import load_emissions
from recog.base.errors import SettingsError
from recog.base.storage import atomic
from recog.corpus.utterance import Utterance
from recog.frontend.context import Projection
from recog.model import Model
from recog.search.graph import Graph
from scripts.benchmark.machine import processor
from scripts.papers import decoding, word_graphs
from scripts.papers.data import Aligned, View, align_corpus, language_of, merged_states, normalised_cepstra
from scripts.papers.decoding import Entrant, PreparedUtterance
from scripts.papers.systems import OTHER_FAMILIES, QUICK_GAUSSIAN, SEED, Plan, System, ViewName, all_systems

log = logging.getLogger(__name__)

# On the whole graph, as (beam, max_active). The rivals share one width; 8-bit Gaussians try several.
RIVALS = ("gaussian", "richter", "richter-max", "power-exponential", *OTHER_FAMILIES)
RIVAL_WIDTH = 11.0, 3000
GAUSSIAN_WIDTHS = RIVAL_WIDTH, (12.0, 4500), (12.5, 5500), (13.0, 7000), (13.5, 8500)
# These are decoded both ways, to show what the small graphs do to a comparison.
CROSS_CHECKED = ("std-2", "std-12", "stm-12-product", "pog-4-ml-negative")
TIMED_FRAMES = 160


class Lab:
    def __init__(
        self, work: Path, plan: Plan, model: Model, train: list[Utterance], test: list[Utterance]
    ) -> None:
        if not isinstance(model.acoustic.emissions, GaussianMixtures):
            raise SettingsError("the seed model is not a Gaussian one", "Train it with the default emission.")
        self.work, self.plan, self.model, self.train, self.test = work, plan, model, train, test
        self.seed = model.acoustic.emissions
        self.systems = {system.name: system for system in all_systems(plan)}
        self._loaded: tuple[ViewName, Aligned] | None = None
        self._check_inputs()

    def run(self, pattern: str = "*") -> None:
        """Take each unfinished step whose name matches."""
        for name in self._steps:
            if fnmatchcase(name, pattern):
                self._finish(name)

    @property
    def unfinished(self) -> list[str]:
        return [name for name in self._steps if not self._path(name).exists()]

    def result(self, name: str) -> Any:
        return json.loads(self._path(name).read_text(encoding="utf-8"))

    def results(self) -> dict[str, Any]:
        return {name: self.result(name) for name in self._steps}

    def emissions(self, name: str) -> Any:
        if name == SEED:
            return self.seed
        self._finish(name)
        return load_emissions(self.work / "emissions" / name)

    @cached_property
    def _steps(self) -> dict[str, Callable[[], dict[str, Any]]]:
        return {
            "corpus": self._describe,
            **{name: partial(self._train_and_test, system) for name, system in self.systems.items()},
            "sampling": self._compare_samplers,
            "scoring-costs": self._time_scoring,
            "race": self._race,
            "cross-check": self._cross_check,
        }

    def _path(self, name: str) -> Path:
        return self.work / "results" / f"{name}.json"

    def _finish(self, name: str) -> None:
        if not self._path(name).exists():
            start = time.process_time()
            result = self._steps[name]()
            result["cpu_seconds"] = round(time.process_time() - start, 1)
            self._write(name, result)
            log.info("%s: %s CPU seconds", name, result["cpu_seconds"])

    def _write(self, name: str, result: dict[str, Any]) -> None:
        with atomic(self._path(name)) as temporary:
            temporary.write_text(json.dumps(result) + "\n", encoding="utf-8")

    def _check_inputs(self) -> None:
        inputs = {
            "plan": asdict(self.plan),
            "tree": self.model.acoustic.tree.digest(),
            "language model": language_of(self.model).lm.digest(),
            "corpora": [len(self.train), self.train[0].id, len(self.test), self.test[0].id],
        }
        if not self._path("inputs").exists():
            self._write("inputs", inputs)
        if changed := [key for key, value in self.result("inputs").items() if inputs.get(key) != value]:
            problem = f"this folder holds a run that differs in its {' and '.join(changed)}"
            raise SettingsError(problem, "Choose another --work folder.", self.work)

    @cached_property
    def _views(self) -> dict[ViewName, View]:
        acoustic, own = self.model.acoustic, np.arange(self.seed.num_states, dtype=np.int32)
        return {
            "deltas": View(Projection.deltas(acoustic.cepstra.num_cepstra), own, 1),
            "lda": View(acoustic.linear, own, 1),
            "small": View(
                acoustic.linear, merged_states(self.seed, self.plan.small_states), self.plan.small_step
            ),
        }

    def _aligned(self, view: ViewName) -> Aligned:
        """Only one view's frames are in memory at a time."""
        folder = self.work / "alignment"
        if not folder.exists():
            align_corpus(self.model, self.train, folder)
        if self._loaded is None or self._loaded[0] != view:
            self._loaded = None
            self._loaded = view, Aligned.load(folder, self._views[view])
        return self._loaded[1]

    @cached_property
    def _recordings(self) -> list[PreparedUtterance]:
        return list(self._prepare_recordings())

    def _prepare_recordings(self) -> Iterator[PreparedUtterance]:
        maker = None
        numbers = {each.id: number for number, each in enumerate(self.test)}
        for group in normalised_cepstra(self.model.acoustic, self.test):
            for utterance, cepstra in group:
                folder = self.work / "graphs" / str(numbers[utterance.id])
                if not folder.exists():
                    maker = maker or word_graphs.WordGraphMaker(self.model)
                    maker.make(self.model.acoustic.linear.apply(cepstra)).save(folder)
                yield PreparedUtterance(utterance, cepstra, Graph.load(folder))

    def _describe(self) -> dict[str, Any]:
        data, hours_a_frame = self._aligned("deltas"), self.model.acoustic.cepstra.frame_seconds / 3600
        return {
            "train_hours": len(data.states) * hours_a_frame,
            "train_speakers": len(np.unique(data.speakers)),
            "test_hours": sum(len(each.cepstra) for each in self._recordings) * hours_a_frame,
            "references": {each.id: " ".join(each.words or ()) for each in self.test},
            "speakers": {each.id: each.speaker for each in self.test if each.speaker},
            "states": self.seed.num_states,
            "gaussians": self.seed.num_components,
            "vocabulary": len(self.model.words),
            "lm_order": language_of(self.model).lm.order,
            "lm_weight": self.model.search.lm_weight,
            "graph_words": float(np.mean([len(each.graph.words) for each in self._recordings])),
        }

    def _train_and_test(self, system: System) -> dict[str, Any]:
        parent = system.parent and self.emissions(system.parent)
        data, view = self._aligned(system.view), self._views[system.view]
        start = time.thread_time()
        emissions: Emissions = system.train(parent, data)
        training_seconds = round(time.thread_time() - start, 1)
        emissions.save(self.work / "emissions" / system.name)
        words = decoding.decode(self.model, view, emissions, self._recordings)
        result = {
            "parameters": int(emissions.num_parameters),
            "training_seconds": training_seconds,
            "log_likelihoods": data.log_likelihood_by_speaker(emissions),
            "words": words,
        }
        if system.adapt:
            result["adapted_words"] = decoding.decode_adapted(
                self.model, view, emissions, self._recordings, words
            )
        return result

    def _compare_samplers(self) -> dict[str, Any]:
        from scripts.papers import sampling

        return sampling.measure(self.seed, self.plan.quick)

    def _time_scoring(self) -> dict[str, Any]:
        cepstra = np.concatenate([each.cepstra for each in self._recordings])[:TIMED_FRAMES]
        systems = {
            name: (self.emissions(name), self._views[system.view].projection.apply(cepstra))
            for name, system in self.systems.items()
        }
        return {
            "nanoseconds": decoding.scoring_nanoseconds(systems),
            "processor": processor(),
        }

    def _entrant(self, name: str, width: tuple[float, int], quick: bool = False) -> Entrant:
        return Entrant(self.emissions(name), self._views[self.systems[name].view], *width, quick)

    def _race(self) -> dict[str, Any]:
        # Each gets its own copy of the Gaussians, or they alone would find their parameters in the cache.
        entrants = {
            f"{QUICK_GAUSSIAN} {width[0]:g}": self._entrant("gaussian", width, quick=True)
            for width in GAUSSIAN_WIDTHS
        }
        entrants |= {name: self._entrant(name, RIVAL_WIDTH) for name in RIVALS}
        return {"entrants": decoding.race(self.model, entrants, self._recordings)}

    def _cross_check(self) -> dict[str, Any]:
        entrants = {name: self._entrant(name, RIVAL_WIDTH) for name in CROSS_CHECKED}
        return {"entrants": decoding.race(self.model, entrants, self._recordings)}
