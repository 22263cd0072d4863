"""Lattices as text for other tools: Kaldi's archives and HTK's Standard Lattice Format."""

import re
from collections.abc import Sequence

import numpy as np

from recog.base.errors import InputError
from recog.base.settings import require
from recog.base.types import Array
from recog.search.lattice.lattice import NO_WORD, Lattice
from recog.search.lattice.paths import trim

# What would split a field, pass for a symbol of Kaldi's own, or pass for an escape.
_KALDI_SPECIAL = re.compile(r"[\s\x00-\x1f\x7f]|^<(?=eps>\Z)|^#(?=\d+\Z)|%(?=[0-9A-Fa-f]{2})")
_HTK_QUOTING = re.compile(r"""\\|^['"]""")
_HTK_UNPRINTABLE = re.compile(r"[\s\x00-\x1f\x7f=]")
_HTK_NO_WORD = "!NULL"


def kaldi_words(words: Sequence[str]) -> str:
    """The `words.txt` that goes with `to_kaldi`, for lattices with this vocabulary."""
    return "<eps> 0\n" + "".join(f"{_kaldi_token(word)} {number}\n" for number, word in enumerate(words, 1))


def to_kaldi(lattice: Lattice, name: str) -> str:
    """One entry of a text archive of compact lattices. Entries joined end to end make the archive.

    Kaldi reads time from the number of transition ids on an arc, so each frame gets a 1 to stand for one.
    """
    lattice = trim(lattice)
    frames = lattice.node_frames[lattice.arc_targets] - lattice.node_frames[lattice.arc_sources]
    arcs = zip(
        lattice.arc_sources.tolist(),
        lattice.arc_targets.tolist(),
        (lattice.arc_words + 1).tolist(),
        _numbers(lattice.lm_costs + lattice.pronunciation_costs),
        _numbers(lattice.acoustic_costs),
        ("_".join("1" * count) for count in frames.tolist()),
        strict=True,
    )
    lines = [_kaldi_token(name) + " "]
    lines += ["{}\t{}\t{}\t{},{},{}".format(*arc) for arc in arcs]
    end_costs = lattice.end_costs()
    ends = np.flatnonzero(np.isfinite(end_costs))
    lines += [f"{node}\t{cost},0," for node, cost in zip(ends, _numbers(end_costs[ends]), strict=True)]
    return "\n".join(lines) + "\n\n"


def to_slf(lattice: Lattice, name: str, shift_seconds: float, lm_weight: float, word_penalty: float) -> str:
    """An SLF file with words on its links. SLF has one end node, so !NULL links lead to an added one."""
    require(shift_seconds > 0, f"the frame shift must be above 0, not {shift_seconds}")
    lattice = trim(lattice)
    ends = np.flatnonzero(np.isfinite(lattice.end_costs()))
    spellings = {word: _htk_word(lattice, word) for word in {NO_WORD, *lattice.arc_words.tolist()}}
    frames = [*lattice.node_frames.tolist(), lattice.num_frames]
    links = zip(
        np.append(lattice.arc_sources, ends).tolist(),
        lattice.arc_targets.tolist() + [lattice.num_nodes] * len(ends),
        (spellings[word] for word in lattice.arc_words.tolist() + [NO_WORD] * len(ends)),
        _numbers(-np.append(lattice.acoustic_costs, np.zeros(len(ends)))),
        _numbers(-np.append(lattice.lm_costs, lattice.final_lm_costs[ends])),
        _numbers(-np.append(lattice.pronunciation_costs, lattice.final_costs[ends])),
        strict=True,
    )
    # HTK multiplies the LM by its weight where we divide the acoustics, so the penalty grows with it.
    weight, penalty = _numbers(np.array([lm_weight, -word_penalty * lm_weight]))
    lines = ["VERSION=1.0", f"UTTERANCE={_htk_token(name)}"]
    lines += [f"lmscale={weight} prscale={weight} wdpenalty={penalty}"]
    lines += [f"N={len(frames)} L={lattice.num_arcs + len(ends)}"]
    lines += [f"I={node} t={frame * shift_seconds:.3f}" for node, frame in enumerate(frames)]
    lines += ["J={} S={} E={} W={} a={} l={} r={}".format(number, *link) for number, link in enumerate(links)]
    return "\n".join(lines) + "\n"


def _numbers(values: Array) -> list[str]:
    # Adding zero turns −0 into 0.
    return [f"{value + 0.0:.7g}" for value in values.tolist()]


def _kaldi_token(text: str) -> str:
    """Kaldi has no escapes of its own. These are a URL's, so `urllib.parse.unquote` undoes them."""
    return _escape_bytes(text, _KALDI_SPECIAL, "%{:02X}")


def _htk_word(lattice: Lattice, word: int) -> str:
    if word == NO_WORD:
        return _HTK_NO_WORD
    if lattice.words[word] == _HTK_NO_WORD:
        raise InputError(f"the word {_HTK_NO_WORD} means 'no word' in SLF", "Rename it, or use Kaldi's form.")
    return _htk_token(lattice.words[word])


def _htk_token(text: str) -> str:
    return _escape_bytes(_HTK_QUOTING.sub(r"\\\g<0>", text), _HTK_UNPRINTABLE, "\\{:03o}")


def _escape_bytes(text: str, special: re.Pattern[str], escape: str) -> str:
    if not text:
        raise InputError("a lattice cannot be written with an empty name or word", "Give it a name.")
    return special.sub(lambda match: "".join(map(escape.format, match[0].encode())), text)
