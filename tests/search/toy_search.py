"""Small random recognisers, and a plain search that knows nothing of compiled graphs."""

import math
from typing import NamedTuple

import numpy as np

from recog.base.phones import SILENCE, SILENCE_NAME, Position
from recog.base.scores import precomputed
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.search.decoder import Decoder, SearchSettings
from recog.search.graph.acceptor import NO_WORD, WordAcceptor
from recog.search.graph.compile import compile_graph

OPEN = SearchSettings(beam=math.inf, max_active=10**9, lm_weight=4.0, word_penalty=0.7)


class RandomContext:
    """Ties at random, so that a wrong neighbour or position shows in the scores."""

    subsampling = 1

    def __init__(self, rng, phones="abcd", states_per_phone=2, variants=3):
        self.phones = (SILENCE_NAME, *phones)
        self.states_per_phone = states_per_phone
        size = len(self.phones)
        self.num_states = size * states_per_phone * variants
        self.table = rng.integers(variants, size=(size, size, len(Position), size, states_per_phone))
        self.table[:, SILENCE] = 0
        self.table += variants * np.arange(size * states_per_phone).reshape(size, 1, 1, states_per_phone)

    def tied_states(self, left, phone, position, right):
        return self.table[left, phone, position, right].astype(np.int32)

    def digest(self):
        return self.table.tobytes().hex()


def random_lexicon(rng, words, phones="abcd"):
    def pronunciations():
        spellings = {tuple(rng.choice(list(phones), rng.integers(1, 4)).tolist()) for _ in range(2)}
        return [Pronunciation(spelling, rng.uniform(0.2, 1)) for spelling in sorted(spellings)]

    return Lexicon({word: pronunciations() for word in words})


def random_acceptor(rng, words, num_states=4, num_arcs=14):
    """Cyclic and not deterministic. Arcs without a word lead downwards, as back-offs do."""
    sources, targets = rng.integers(num_states, size=(2, num_arcs))
    sources[:num_states], targets[:num_states] = np.arange(num_states), np.roll(np.arange(num_states), 1)
    labels = rng.integers(len(words), size=num_arcs)
    labels[(sources > targets) & (rng.random(num_arcs) < 0.5)] = NO_WORD
    final_costs = np.where(rng.random(num_states) < 0.5, rng.uniform(0, 2, num_states), np.inf)
    final_costs[1] = 0.5
    return WordAcceptor(words, 0, sources, targets, labels, rng.uniform(0, 3, num_arcs), final_costs)


def word_loop(words):
    zeros = np.zeros(len(words), int)
    return WordAcceptor(words, 0, zeros, zeros, np.arange(len(words)), zeros + 1.0, np.zeros(1))


class Toy(NamedTuple):
    acceptor: WordAcceptor
    lexicon: Lexicon
    context: RandomContext
    stay: np.ndarray
    log_likelihoods: np.ndarray

    @classmethod
    def random(cls, seed, num_frames=40):
        rng = np.random.default_rng(seed)
        words = ("<eps>", "#0", "nan", "Four", "five")
        context = RandomContext(rng, states_per_phone=1 + seed % 3)
        stay = rng.uniform(0.2, 0.8, context.num_states)
        scores = rng.normal(-50, 6, (num_frames, context.num_states)).astype(np.float32)
        return cls(random_acceptor(rng, words), random_lexicon(rng, words), context, stay, scores)

    def states(self, left, phones, right):
        """The tied states of a word or a silence between two phones."""
        padded = left, *phones, right
        return [
            state
            for at, phone in enumerate(phones)
            for state in self.context.table[padded[at], phone, Position.of(at, len(phones)), padded[at + 2]]
        ]

    def acoustic_costs(self, states, start):
        """The cost of the best alignment of `states` from frame `start`, by the frame at which it ends."""
        stay, leave = -np.log(self.stay[states]), -np.log(1 - self.stay[states])
        costs, entry, by_end = np.full(len(states), np.inf), 0.0, {}
        for frame in range(start, len(self.log_likelihoods)):
            moved = np.append(entry, (costs + leave)[:-1])
            costs, entry = np.minimum(costs + stay, moved) - self.log_likelihoods[frame, states], np.inf
            by_end[frame + 1] = costs[-1] + leave[-1]
        return by_end

    def best_path(self, settings, silence_probability):
        """Dynamic programming over whole words. Returns the cost, and (word, start, end) for each word."""
        acceptor, num_frames, p = self.acceptor, len(self.log_likelihoods), silence_probability
        phones = range(len(self.context.phones))
        arcs = list(zip(*acceptor[2:6], strict=True))
        # By frame: (grammar state, phone before, phone after, whether silence may follow) -> (cost, words).
        cells = [{} for _ in range(num_frames + 1)]
        cells[0] = {(acceptor.start, SILENCE, right, True): (0.0, ()) for right in phones}
        alignments = {}

        def offer(frame, key, cost, words):
            if cost < cells[frame].get(key, (math.inf,))[0]:
                cells[frame][key] = cost, words

        def speak(frame, left, sounds, target, cost, words, word):
            for right in phones:
                if (key := (frame, left, sounds, right)) not in alignments:
                    alignments[key] = self.acoustic_costs(self.states(left, sounds, right), frame)
                for end, acoustic in alignments[key].items():
                    said = (*words, (word, frame, end)) if word else words
                    offer(
                        end,
                        (target, sounds[-1], right, bool(word)),
                        cost + acoustic / settings.lm_weight,
                        said,
                    )

        for frame, cell in enumerate(cells):
            for (state, left, right, may_pause), (cost, words) in list(cell.items()):
                if may_pause:
                    offer(frame, (state, left, right, False), cost - math.log(1 - p), words)
                    if right == SILENCE and p:
                        speak(frame, left, (SILENCE,), state, cost - math.log(p), words, None)
            for source, target, word, arc_cost in sorted(arcs, key=lambda arc: (arc[2] != NO_WORD, -arc[0])):
                for (state, left, right, may_pause), (cost, words) in list(cell.items()):
                    if state != source or may_pause:
                        continue
                    if word == NO_WORD:
                        offer(frame, (target, left, right, False), cost + arc_cost, words)
                        continue
                    for pronunciation in self.lexicon[acceptor.words[word]]:
                        sounds = tuple(map(self.context.phones.index, pronunciation.phones))
                        total = cost + arc_cost + settings.word_penalty - math.log(pronunciation.probability)
                        if sounds[0] == right:
                            speak(frame, left, sounds, target, total, words, acceptor.words[word])
        return min(
            (cost + acceptor.final_costs[state], words)
            for (state, _, right, may_pause), (cost, words) in cells[-1].items()
            if right == SILENCE and not may_pause
        )


def decoded(toy, settings=OPEN, graph=None):
    decoder = Decoder(graph or compile_graph(*toy[:3]), toy.stay, settings)
    decoder.advance(precomputed(toy.log_likelihoods))
    return decoder


def same_lattices(first, second):
    return all(np.array_equal(value, vars(second)[name]) for name, value in vars(first).items())
