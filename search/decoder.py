"""The beam search over a compiled graph."""

import math
from dataclasses import dataclass

import numpy as np

from recog.base.errors import ModelError, SettingsError
from recog.base.scores import BLOCK_FRAMES, Scores, aligned_zeros
from recog.base.settings import require
from recog.base.types import Array
from recog.search import tokens, trace
from recog.search.graph import END, JUNCTION, Graph, first_word_label
from recog.search.hypothesis import Hypothesis
from recog.search.lattice import Lattice

_FIRST_TOKENS = 1 << 11
_FIRST_RECORDS = 1 << 18
_LEAST_PROBABILITY = 1e-6
_NO_SCORES = Scores(0, np.zeros(0, np.float32), np.zeros(0, np.int64), np.zeros((0, 0, 0), np.float32), 0, 0)


@dataclass(frozen=True)
class SearchSettings:
    """Costs and beams are in the language model's units, -ln p. Acoustic costs are divided by `lm_weight`."""

    beam: float = 12.0
    max_active: int = 8000
    lm_weight: float = 13.0
    word_penalty: float = 1.0
    lattice_beam: float = 6.0  # 0 is faster, and leaves only the best path in the lattice
    look_ahead: float = 4.0  # pruning expects a token's state to go on fitting for so many cepstral frames

    def __post_init__(self) -> None:
        require(self.beam >= 0.01, "'beam' must be at least 0.01")
        require(self.max_active >= 1, "'max_active' must be at least 1")
        require(0.001 <= self.lm_weight <= 1000, "'lm_weight' must be from 0.001 to 1000")
        require(abs(self.word_penalty) <= 1000, "'word_penalty' must be from -1000 to 1000")
        require(0 <= self.lattice_beam < math.inf, "'lattice_beam' must be finite and at least 0")
        require(0 <= self.look_ahead <= 100, "'look_ahead' must be from 0 to 100")


_DEFAULTS = SearchSettings()


class Decoder:
    """Searches one utterance at a time, on one thread.

    Cutting the frames into chunks changes nothing, if each chunk but the last is whole blocks of scores.
    """

    def __init__(
        self, graph: Graph, self_loop_probabilities: Array, settings: SearchSettings = _DEFAULTS
    ) -> None:
        self.graph, self.settings = graph, settings
        stay = np.asarray(self_loop_probabilities, np.float64)
        self._check_states(stay.size)
        if stay.ndim != 1 or not ((stay >= 0) & (stay <= 1)).all():
            raise SettingsError("self-loop probabilities must be a list of numbers from 0 to 1")
        stay = stay.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        self._tables = tokens.SearchTables(
            graph.packed_arcs,
            (-np.log(stay) / settings.lm_weight).astype(np.float32),
            (np.log(stay / (1 - stay)) / settings.lm_weight).astype(np.float32),
            first_word_label(graph.num_phones),
            np.float32(settings.word_penalty),
            np.float32(1 / settings.lm_weight),
            np.float32(settings.look_ahead / graph.subsampling),
            np.float32(min(settings.beam, 1e30)),
            int(min(settings.max_active, 1 << 62)),
            settings.lattice_beam > 0,
        )
        self._buffers = tokens.Buffers(
            *tokens.token_buffers(_FIRST_TOKENS),
            np.zeros(1, tokens.CURSOR),
            np.zeros(_FIRST_RECORDS, tokens.RECORD),
            aligned_zeros(graph.num_states + 1, BLOCK_FRAMES),
            aligned_zeros(graph.num_states, BLOCK_FRAMES),
            np.zeros(graph.num_states, bool),
            np.zeros(graph.num_states + 1, np.int32),
            np.zeros(tokens.HISTOGRAM_BINS, np.int32),
        )
        self._cursor = self._buffers.cursor[0]
        self.reset()

    def reset(self) -> None:
        """Start a new utterance."""
        self._buffers.cursor.fill(0)
        self._buffers.records[0] = 0, 0, 0, 0, JUNCTION
        self._cursor["num_records"] = 1

    @property
    def num_frames(self) -> int:
        return int(self._cursor["frame"])

    @property
    def tokens_seen(self) -> int:
        """The number of tokens, summed over the frames so far: a measure of the search's work."""
        return int(self._cursor["tokens_seen"])

    @property
    def states_scored(self) -> int:
        """The number of states scored, summed over the blocks so far: a measure of the scorer's work."""
        return int(self._cursor["states_scored"])

    @property
    def best_state(self) -> int:
        """The tied state of the best path at the last frame, or -1 if there is none."""
        active = self._active()
        return int(active["label"][active["cost"].argmin()]) if len(active) else -1

    def advance(self, scores: Scores) -> None:
        """Search some more frames."""
        self._check_states(scores.num_states)
        scores, frame = _read_only(scores), 0
        while frame < scores.num_frames:
            frame = tokens.pass_tokens(self._tables, self._buffers, scores, frame, False)
            self._make_room()

    def best_path(self, final: bool = True) -> Hypothesis:
        """The best path so far. Asking changes nothing, so the search may go on.

        With `final`, it is the best path that ends a sentence, or failing that the best of any.
        """
        if final:
            records, ends = self._finish()
            if len(ends):
                last = int(ends[records["cost"][ends].argmin()])
                words = trace.timed_words(self.graph, records, last, self.num_frames)
                return Hypothesis(words, float(records["cost"][last]), True)
        active = self._active()
        if not len(active):
            return Hypothesis((), math.inf if self.num_frames else 0.0, False)
        best = active[active["cost"].argmin()]
        words = trace.timed_words(self.graph, self._buffers.records, int(best["record"]), self.num_frames)
        return Hypothesis(words, float(self._cursor["base_cost"] + best["cost"]), False)

    def lattice(self) -> Lattice:
        """The paths within `lattice_beam` of the best, without their language model costs.

        If none ends a sentence, they end at the last word boundary of the best partial path.
        """
        records, ends = self._finish()
        reached_final = len(ends) > 0
        if not reached_final:
            active = self._active()
            last = active["record"][active["cost"].argmin()] if len(active) else 0
            if records["label"][last] <= self._tables.first_word_label:
                last = records["previous"][last]
            ends = np.array([last])
        beam, lm_weight = self.settings.lattice_beam, self.settings.lm_weight
        return trace.build_lattice(self.graph, records, ends, beam, lm_weight, reached_final)

    def _check_states(self, num_states: int) -> None:
        if num_states != self.graph.num_states:
            problem = f"the graph is for {self.graph.num_states} tied states, but the model has {num_states}"
            raise ModelError(problem, "Compile the graph for this model.")

    def _active(self) -> Array:
        return self._buffers.tokens[: self._cursor["num_tokens"]]

    def _finish(self) -> tuple[Array, Array]:
        """The records as they would be if the utterance ended here, and which of them end a sentence."""
        while True:
            count = tokens.pass_tokens(self._tables, self._buffers, _read_only(_NO_SCORES), 0, True)
            if not self._make_room():
                records, first = self._buffers.records[:count], int(self._cursor["num_records"])
                return records, first + np.flatnonzero(records["label"][first:] == END)

    def _make_room(self) -> bool:
        """Deal with a full buffer, and say whether there was one."""
        buffers, full = self._buffers, self._cursor["full"]
        if full == tokens.TOKENS:
            active, larger = self._active(), tokens.token_buffers(2 * len(buffers.passing))
            self._buffers = tokens.Buffers._make((*larger, *buffers[len(larger) :]))
            self._active()[:] = active
        elif full == tokens.RECORDS:
            # Drop the records that no live token's lattice could hold. Doubling if that frees little
            # keeps the total work linear, and ends the retries of a frame that needs much room.
            active, count = self._active(), int(self._cursor["num_records"])
            beam = self.settings.lattice_beam
            kept, numbers, _, _ = trace.prune(
                self.graph, buffers.records[:count], active["record"], np.zeros(1), beam
            )
            active["record"] = np.searchsorted(numbers, active["record"])
            buffers.records[: len(kept)], self._cursor["num_records"] = kept, len(kept)
            if count - len(kept) < len(buffers.records) // 2:
                self._buffers = buffers._replace(records=np.resize(buffers.records, 2 * len(buffers.records)))
        return bool(full)


def _read_only(scores: Scores) -> Scores:
    """Checked, and of one type however its arrays were made, so that Numba compiles the search once."""
    views = [array.view() for array in (scores.parameters, scores.layout, scores.blocks)]
    for view in views:
        view.flags.writeable = False
    require(scores.num_frames <= len(scores.blocks) * BLOCK_FRAMES, "the scores have too few blocks")
    parameters, layout, blocks = views
    return Scores(scores.scorer, parameters, layout, blocks, int(scores.num_frames), int(scores.num_states))
