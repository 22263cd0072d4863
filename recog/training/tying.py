"""State tying: statistics of phones in context, questions found from them, and the tree they grow."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recog.acoustic.tree import Subject, Tree, answer_width
from recog.base.jit import kernel
from recog.base.phones import SILENCE, Position
from recog.base.settings import require
from recog.base.types import Array
from recog.search.aligner import Alignment

# A context is packed into one integer: (phone, HMM state, left, right, position) in this many values each.
_KEY_SHAPE = (1 << 15, 1 << 8, 1 << 15, 1 << 15, len(Position))
# Added to every variance, as a share of the overall one, so that a few equal frames look no better than many.
_VARIANCE_SMOOTHING = 0.01
# In nats per frame. A smaller gain is rounding error.
_LEAST_GAIN = 1e-9


@dataclass(frozen=True, eq=False)
class ContextStatistics:
    """Gaussian statistics for each HMM state of each phone in each context that was seen."""

    keys: Array  # int64, rising
    moments: Array  # float64 [key, 1 + 2 * dimension]: the count, the sums, the sums of squares
    states_per_phone: int

    @classmethod
    def of(cls, frames: Array, alignments: Sequence[Alignment]) -> "ContextStatistics":
        """`frames` holds the frames of these alignments, one after another."""
        frames = np.require(frames, np.float32, "C").view()
        frames.flags.writeable = False  # one kernel signature for stored and fresh frames
        require(
            frames.ndim == 2 and len(frames) == sum(alignment.num_frames for alignment in alignments),
            "the frames and the alignments differ in length",
        )
        width = 1 + 2 * frames.shape[1]
        if not alignments:
            return cls(np.zeros(0, np.int64), np.zeros((0, width)), 0)
        durations = np.concatenate([alignment.durations for alignment in alignments])
        left, phone, position, right = (
            np.concatenate([getattr(alignment, name) for alignment in alignments])[:, None]
            for name in ("left", "phone", "position", "right")
        )
        hmm_state = np.arange(durations.shape[1])
        visits = np.ravel_multi_index((phone, hmm_state, left, right, position), _KEY_SHAPE)
        keys, rows = np.unique(visits.ravel(), return_inverse=True)
        moments = np.zeros((len(keys), width))
        _add_moments(frames, rows, durations.ravel(), moments)
        return cls(keys, moments, durations.shape[1])

    def __add__(self, other: "ContextStatistics") -> "ContextStatistics":
        keys = np.union1d(self.keys, other.keys)
        moments = np.zeros((len(keys), self.moments.shape[1]))
        moments[np.searchsorted(keys, self.keys)] = self.moments
        moments[np.searchsorted(keys, other.keys)] += other.moments
        return ContextStatistics(keys, moments, max(self.states_per_phone, other.states_per_phone))


@kernel
def _add_moments(frames: Array, rows: Array, durations: Array, moments: Array) -> None:
    dimension, start = frames.shape[1], 0
    for visit in range(len(rows)):
        row = moments[rows[visit]]
        sums, squares = row[1:], row[1 + dimension :]
        row[0] += durations[visit]
        for frame in range(start, start + durations[visit]):
            for i in range(dimension):
                value = np.float64(frames[frame, i])
                sums[i] += value
                squares[i] += value * value
        start += durations[visit]


def _unpack(moments: Array) -> tuple[Array, Array, Array]:
    """Counts (with a last axis of length one), sums and sums of squares."""
    dimension = moments.shape[-1] // 2
    return moments[..., :1], moments[..., 1 : 1 + dimension], moments[..., 1 + dimension :]


def _variances(moments: Array) -> Array:
    counts, sums, squares = _unpack(moments)
    share = 1 / np.maximum(counts, 1)
    return np.maximum(squares * share - (sums * share) ** 2, 0)


def _log_likelihoods(moments: Array, smoothing: Array) -> Array:
    """Of each row's frames under their own diagonal Gaussian, less a constant for each frame."""
    return -0.5 * moments[..., 0] * np.log(_variances(moments) + smoothing).sum(axis=-1)


def _pool(moments: Array, groups: Array, num_groups: int) -> Array:
    return (groups == np.arange(num_groups)[:, None]) @ moments


def _clusters(moments: Array, smoothing: Array) -> set[tuple[int, ...]]:
    """Every set that forms as phones merge bottom-up, cheapest first. `moments` is [phone, part, moment]."""
    seen = np.flatnonzero(moments[..., 0].sum(axis=1))
    members: list[tuple[int, ...]] = [(phone,) for phone in seen.tolist()]
    moments = moments[seen]
    found = set(members)

    def merging_losses(index: int) -> Array:
        apart = _log_likelihoods(moments, smoothing).sum(axis=1)
        losses = apart + apart[index] - _log_likelihoods(moments + moments[index], smoothing).sum(axis=1)
        losses[[other == index or not phones for other, phones in enumerate(members)]] = np.inf
        return losses

    losses = np.array([merging_losses(index) for index in range(len(members))])
    for _ in range(len(members) - 2):
        kept, gone = divmod(int(losses.argmin()), len(members))
        moments[kept] += moments[gone]
        members[kept], members[gone] = tuple(sorted(members[kept] + members[gone])), ()
        found.add(members[kept])
        losses[gone] = losses[:, gone] = np.inf
        losses[kept] = losses[:, kept] = merging_losses(kept)
    return found


class _Split(NamedTuple):
    gain: float
    subject: Subject
    answers: Array


class _Contexts:
    """The statistics, unpacked, with the questions that may be asked of them."""

    def __init__(self, statistics: ContextStatistics, num_phones: int) -> None:
        phone, hmm_state, left, right, position = np.unravel_index(statistics.keys, _KEY_SHAPE)
        require(max(phone.max(), left.max(), right.max()) < num_phones, "the statistics have unknown phones")
        self.moments, self.values = statistics.moments, (left, right, position)
        self.width = answer_width(num_phones)
        overall = _variances(self.moments.sum(axis=0))
        self.smoothing = _VARIANCE_SMOOTHING * np.where(overall > 0, overall, 1)

        # Keys are sorted by phone and then HMM state, so each root's rows stand together.
        shape = num_phones, statistics.states_per_phone
        bounds = np.searchsorted(
            np.ravel_multi_index((phone, hmm_state), shape), np.arange(1, np.prod(shape))
        )
        self.rows_by_root = np.split(np.arange(len(phone)), bounds)
        by_root = np.array([self.moments[rows].sum(axis=0) for rows in self.rows_by_root]).reshape(*shape, -1)

        # Phones are alike if they sound alike, as a whole or in one state ...
        sets = _clusters(by_root, self.smoothing)
        for index in range(statistics.states_per_phone):
            sets |= _clusters(by_root[:, index : index + 1], self.smoothing)
        # ... or if they pull the nearest state of their neighbours in the same direction.
        neighbour_sets = []
        for neighbour, nearest in ((left, 0), (right, statistics.states_per_phone - 1)):
            rows = np.flatnonzero((hmm_state == nearest) & (phone != SILENCE))
            shifts = _centred(self.moments[rows], by_root[phone[rows], nearest])
            pulls = _pool(shifts, neighbour[rows], num_phones)
            neighbour_sets.append(sets | _clusters(pulls[:, None], self.smoothing))
        position_sets: set[tuple[int, ...]] = {(int(place),) for place in Position}
        position_sets |= {(int(place), int(Position.ALONE)) for place in Position if place != Position.ALONE}
        self.questions = [self._as_matrix(each) for each in (*neighbour_sets, position_sets)]

    def _as_matrix(self, sets: set[tuple[int, ...]]) -> Array:
        matrix = np.zeros((len(sets), self.width))
        for row, members in zip(matrix, sorted(sets, key=lambda each: (len(each), each)), strict=True):
            row[list(members)] = 1
        return matrix

    def best_split(self, rows: Array, min_frames: float) -> _Split | None:
        moments = self.moments[rows]
        total = moments.sum(axis=0)
        if total[0] < 2 * min_frames:
            return None
        best, best_gain = None, _LEAST_GAIN * total[0]
        unsplit = _log_likelihoods(total, self.smoothing)
        for subject, questions in zip(Subject, self.questions, strict=True):
            by_value = _pool(moments, self.values[subject][rows], self.width)
            yes_counts = questions @ by_value[:, 0]
            allowed = questions[(yes_counts >= min_frames) & (total[0] - yes_counts >= min_frames)]
            if not len(allowed):
                continue
            yes = allowed @ by_value
            gains = _log_likelihoods(np.array([yes, total - yes]), self.smoothing).sum(axis=0) - unsplit
            if gains.max() > best_gain:
                best_gain = float(gains.max())
                # Questions that part the seen contexts alike differ by rounding alone: take the first.
                chosen = np.argmax(gains >= best_gain - _LEAST_GAIN * total[0])
                best = _Split(best_gain, subject, allowed[chosen].astype(np.uint8))
        return best


def _centred(moments: Array, reference: Array) -> Array:
    """Each row's moments about the mean of the matching row of `reference`."""
    counts, sums, squares = _unpack(moments)
    reference_counts, reference_sums, _ = _unpack(reference)
    means = reference_sums / reference_counts
    return np.hstack([counts, sums - counts * means, squares - 2 * means * sums + counts * means**2])


def grow_tree(
    statistics: ContextStatistics, phones: Sequence[str], max_states: int, min_frames: float
) -> tuple[Tree, Array, Array, Array]:
    """Split the leaf that gains most, up to `max_states` leaves of at least `min_frames` each.

    Returns the tree with each tied state's count, sums and sums of squares. Every HMM state of every phone
    has a leaf, even if that exceeds `max_states`; one that was never seen has a count of 0.
    """
    require(len(statistics.keys), "there are no aligned frames to grow a tree from")
    require(np.isfinite(statistics.moments).all(), "the frames hold values that are not finite")
    shape = Tree.monophones(phones, statistics.states_per_phone).roots.shape
    contexts = _Contexts(statistics, len(phones))
    num_roots = len(contexts.rows_by_root)

    # The roots and then each question's two branches make one list of links. Open links are leaves.
    leaves = dict(enumerate(contexts.rows_by_root))
    links = [0] * num_roots
    root_of_link = list(range(num_roots))
    asked: list[_Split] = []
    queue: list[tuple[float, int, _Split]] = []

    def consider(link: int) -> None:
        if split := contexts.best_split(leaves[link], max(min_frames, 1)):
            heapq.heappush(queue, (-split.gain, link, split))

    for link in range(num_roots):
        if link // statistics.states_per_phone != SILENCE:
            consider(link)
    while queue and len(leaves) < max_states:
        _, link, split = heapq.heappop(queue)
        rows = leaves.pop(link)
        links[link] = len(asked)
        asked.append(split)
        answers = split.answers[contexts.values[split.subject][rows]]
        for answer in (0, 1):
            leaves[len(links)] = rows[answers == answer]
            consider(len(links))
            links.append(0)
            root_of_link.append(root_of_link[link])

    # Numbered root by root, the states that a search needs together lie together in memory.
    order = sorted(leaves, key=root_of_link.__getitem__)
    linked = np.array(links, np.int32)
    linked[order] = ~np.arange(len(order))
    tree = Tree(
        tuple(phones),
        linked[:num_roots].reshape(shape),
        np.array([split.subject for split in asked], np.uint8),
        np.array([split.answers for split in asked], np.uint8).reshape(-1, contexts.width),
        linked[num_roots:].reshape(-1, 2),
    )
    counts, sums, squares = _unpack(np.array([contexts.moments[leaves[link]].sum(axis=0) for link in order]))
    return tree, counts[:, 0].copy(), sums.copy(), squares.copy()
