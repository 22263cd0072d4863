"""Kaldi's own programs read the exported lattices, and find the same best paths."""

import json
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import pytest

from recog.model import Model
from recog.search.lattice.lattice_formats import kaldi_words, to_kaldi
from recog.search.lattice.paths import best_path
from tests.search.lattice.lattices import SEEDS, WEIGHTS, random_lattice, spans_of, words_of

pytestmark = pytest.mark.skipif(
    not shutil.which("lattice-best-path"),
    reason="Kaldi is not on the path. conda-forge has it as 'kaldi=5.5.*=cpu*'",
)

DEMO = Path(__file__).parents[3] / "docs" / "demo.flac"
AWKWARD = ("'em", "new york", "<eps>", "#0", "%41", "café")


def kaldi(*command, given):
    done = subprocess.run(command, input=given, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


def kaldis_best_paths(archive, symbols, lm_weight, word_penalty):
    """For each lattice's name, its best path's words and their frames."""
    words = {number: unquote(word) for word, number in map(str.split, symbols.splitlines())}
    penalised = kaldi(
        "lattice-add-penalty", f"--word-ins-penalty={word_penalty}", "ark,t:-", "ark:-", given=archive
    )
    scale = f"--acoustic-scale={1 / lm_weight}"
    lines = kaldi("lattice-best-path", scale, "ark:-", "ark,t:-", given=penalised).decode().splitlines()
    paths = {name: (tuple(map(words.get, numbers)), []) for name, *numbers in map(str.split, lines)}
    linear = kaldi("lattice-1best", scale, "ark:-", "ark:-", given=penalised)
    ctm = kaldi("nbest-to-ctm", "--frame-shift=1", "ark:-", "-", given=linear).decode()
    for name, _, start, length, _ in map(str.split, ctm.splitlines()):
        paths[name][1].append((round(float(start)), round(float(start) + float(length))))
    return {unquote(name): (said, tuple(spans)) for name, (said, spans) in paths.items()}


def test_random_lattices_have_the_same_best_words():
    lattices = {f"talk {seed}": random_lattice(seed, AWKWARD, num_nodes=40, num_arcs=160) for seed in SEEDS}
    archive = "".join(to_kaldi(lattice, name) for name, lattice in lattices.items())
    found = kaldis_best_paths(archive.encode(), kaldi_words(AWKWARD), *WEIGHTS)
    ours = {name: best_path(lattice, *WEIGHTS) for name, lattice in lattices.items()}
    assert found == {name: (words_of(path), spans_of(path)) for name, path in ours.items()}


def test_the_files_of_a_transcription_give_its_words(recog, tmp_path):
    done = recog("transcribe", DEMO, "--lattices", tmp_path, "--format", "json")
    search = Model.load().search
    symbols = (tmp_path / "words.txt").read_text(encoding="utf-8")
    found = kaldis_best_paths(
        (tmp_path / "demo.lat").read_bytes(), symbols, search.lm_weight, search.word_penalty
    )
    assert list(found["demo"][0]) == json.loads(done.stdout)["text"].split() != []
