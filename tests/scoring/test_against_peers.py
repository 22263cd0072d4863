"""Counts and alignments against sclite and jiwer, on random text whose few words make many ties."""

import random
import re
import shutil
import subprocess

import jiwer
import numpy as np
import pytest

from recog.scoring.align import SCLITE_COSTS, UNIT_COSTS, Runs, align
from recog.scoring.markup import Marked
from recog.scoring.pairing import read_pair
from recog.scoring.wer import score

SCLITE = ["sclite"] if shutil.which("sclite") else ["sctk", "sclite"]
needs_sclite = pytest.mark.skipif(
    not shutil.which(SCLITE[0]), reason="sclite (Debian's sctk) is not installed"
)


def sclite(reference, hypothesis, *flags):
    """Each sentence's [correct, substitutions, deletions, insertions], by id."""
    files = ["-r", reference, reference.suffix[1:], "-h", hypothesis, hypothesis.suffix[1:]]
    command = [*SCLITE, *files, *flags, "-o", "pralign", "stdout"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.findall(r"id: \((.*?)\).*?Scores: \(#C #S #D #I\) ([\d ]+)", text, re.DOTALL)
    return {key: [int(count) for count in counts.split()] for key, counts in found}


def words(rng, most=12, vocabulary="abcde"):
    vocabulary = vocabulary[: rng.randint(2, len(vocabulary))]
    return " ".join(rng.choices(vocabulary, k=rng.randint(0, most)))


def marked(rng, most=7, depth=0):
    def item():
        draw = rng.random()
        if draw < 0.25 and depth < 2:
            options = [marked(rng, 2, depth + 1) or "@" for _ in range(rng.randint(2, 3))]
            return "{ " + " / ".join(options) + " }"
        return f"({rng.choice('abcd')})" if draw < 0.4 else rng.choice("abcd")

    return " ".join(item() for _ in range(rng.randint(0, most)))


def write_trn(folder, pairs):
    paths = folder / "ref.trn", folder / "hyp.trn"
    for side, path in enumerate(paths):
        path.write_text("".join(f"{pair[side]} (s_{n})\n" for n, pair in enumerate(pairs)))
    return paths


def counts_by_id(paths, markup="all", characters=False):
    said, heard = read_pair(*paths, markup=markup)
    result = score(said.texts, heard.texts, characters=characters)
    edits = (result.by_character or result.by_word).edits_by_sentence
    return dict(zip(result.ids, edits.tolist(), strict=True))


@needs_sclite
def test_counts_equal_sclites(tmp_path):
    rng = random.Random(0)
    pairs = [(words(rng, most), words(rng, most)) for most in [12] * 5000 + [40] * 500 + [900] * 6]
    paths = write_trn(tmp_path, pairs)
    assert counts_by_id(paths) == sclite(*paths, "-i", "rm")


@needs_sclite
@pytest.mark.parametrize(("markup", "flags"), [("all", ["-D"]), ("braces", [])])
@pytest.mark.parametrize("hypothesis", [words, marked])
def test_markup_counts_equal_sclites(tmp_path, markup, flags, hypothesis):
    rng = random.Random(1)
    paths = write_trn(tmp_path, [(marked(rng), hypothesis(rng, 7)) for _ in range(2000)])
    assert counts_by_id(paths, markup) == sclite(*paths, "-i", "rm", *flags)


@needs_sclite
def test_character_counts_equal_sclites(tmp_path):
    rng, vocabulary = random.Random(2), ["the", "then", "he", "ten", "net"]
    paths = write_trn(tmp_path, [(words(rng, 6, vocabulary), words(rng, 6, vocabulary)) for _ in range(1000)])
    assert counts_by_id(paths, characters=True) == sclite(*paths, "-i", "rm", "-c")


@needs_sclite
def test_stm_against_ctm_equals_sclite(tmp_path):
    rng, stm, ctm = random.Random(3), [], []
    for recording in (f"rec{n:02} {channel}" for n in range(20) for channel in "AB"):
        end = 0
        for _ in range(8):
            start = end + rng.choice([0, 0, 1, -0.5]) if end else 1
            end = start + rng.randint(1, 3)
            text = "IGNORE_TIME_SEGMENT_IN_SCORING" if rng.random() < 0.1 else marked(rng)
            stm.append(f"{recording} speaker{len(stm)} {start:.2f} {end:.2f} <o,f0,male> {text}\n")
        starts = sorted(rng.sample(range(4 * int(end) + 8), 25))
        ctm += [
            f"{recording} {at / 4:.2f} {rng.choice([0.25, 0.5, 1])} {rng.choice('abcd')}\n" for at in starts
        ]
    paths = tmp_path / "ref.stm", tmp_path / "hyp.ctm"
    for path, lines in zip(paths, (stm, ctm), strict=True):
        path.write_text("".join(lines))
    ours = {key.split("-")[2]: counts for key, counts in counts_by_id(paths).items()}
    assert ours == {key.split("-")[0]: counts for key, counts in sclite(*paths, "-D").items()}


def test_min_edits_equal_jiwers():
    rng = random.Random(4)
    pairs = [(words(rng, most).split(), words(rng, most).split()) for most in [15] * 2000 + [3000] * 4]
    references, hypotheses = ({str(n): pair[side] for n, pair in enumerate(pairs)} for side in (0, 1))
    outputs = [jiwer.process_words(" ".join(said), " ".join(heard)) for said, heard in pairs]
    expected = [out.substitutions + out.deletions + out.insertions for out in outputs]
    assert score(references, hypotheses, min_edits=True).by_word.errors_by_sentence.tolist() == expected
    assert score(references, hypotheses).errors > sum(expected)


@pytest.mark.parametrize("costs", [SCLITE_COSTS, UNIT_COSTS])
@pytest.mark.parametrize("stride", [1, 2, 7, 32])
def test_alignment_does_not_depend_on_the_stride(costs, stride):
    rng = np.random.default_rng(5)
    offsets = [np.cumsum([0, *rng.integers(0, 70, 300)]) for _ in range(2)]
    said, heard = (Runs(rng.integers(0, 3, ends[-1], np.int32), ends) for ends in offsets)
    steps = align(said, heard, costs, stride).values
    np.testing.assert_array_equal(steps, align(said, heard, costs).values)
    for column, side in ((steps[:, 1], said), (steps[:, 2], heard)):
        np.testing.assert_array_equal(column[column >= 0], side.values)


def test_both_aligners_take_the_same_steps():
    rng = random.Random(6)
    references, hypotheses = ({str(n): words(rng).split() for n in range(500)} for _ in range(2))
    plain = score(references, hypotheses).by_word
    networks = score({key: Marked(tuple(text)) for key, text in references.items()}, hypotheses).by_word
    assert [plain.steps(n) for n in range(500)] == [networks.steps(n) for n in range(500)]
