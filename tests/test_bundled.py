"""The English model that ships, as a user meets it."""

import json
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from recog import Grammar, Model, read_corpus
from recog.model import BUNDLED
from recog.scoring.wer import score

DOCS = Path(__file__).parents[1] / "docs"
CLIP, WORDS = DOCS / "demo.flac", (DOCS / "demo.txt").read_text().strip()


@pytest.fixture(scope="module")
def model():
    return Model.load()


def test_the_demo_runs_without_pynini(tmp_path):
    program = "import sys; sys.modules['pynini'] = sys.modules['pywrapfst'] = None; import recog.__main__"
    arguments = ["transcribe", CLIP, "--preset", "accurate"]
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, done.stdout) == (0, WORDS + "\n"), done.stderr


def test_it_is_small_and_knows_many_words(model, tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in BUNDLED.rglob("*"):
            archive.write(path)
    assert (tmp_path / "model.zip").stat().st_size <= 40_000_000
    assert len(model.words) >= 50_000
    assert {"email", "smartphone", "thirteenth", "q", "okay"} <= set(model.words)


def test_the_demo_survives_a_telephone(model):
    samples, rate = soundfile.read(CLIP)
    heard = model.transcribe(soxr.resample(samples, rate, 8000), 8000).text.split()
    assert len(set(WORDS.split()) - set(heard)) <= 2


@pytest.mark.parametrize("level", [0, 0.001, 0.1])
def test_silence_and_steady_noise_give_no_words(model, level):
    assert model.transcribe(np.random.default_rng(0).normal(0, level, 48000), 16000).text == ""


def test_the_default_preset_on_real_speech(recog, shared):
    done = recog("evaluate", shared / "corpora" / "librispeech-dev-sample", "--json")
    assert json.loads(done.stdout)["wer"] <= 13


def test_everyday_speech_and_noise(model, shared):
    def words(name):
        utterances = [
            replace(each, speaker=None) for each in read_corpus(shared / "corpora" / name, need_text=False)
        ]
        return utterances, {each.id: each.text.split() for each in model.transcribe_all(utterances)}

    for name, most in ("common-voice-dev", 33), ("librispeech-dev-noisy", 21):
        utterances, heard = words(name)
        assert score({each.id: each.words for each in utterances}, heard).wer <= most
    assert sum(map(len, words("not-speech")[1].values())) <= 5


def test_keywords_and_names_from_the_command_line(recog, tmp_path):
    (tmp_path / "list").write_text("River\nelephant\n")
    assert recog("transcribe", CLIP, "--keywords", tmp_path / "list").stdout == "River\n"
    assert (
        recog("transcribe", CLIP, "--words", tmp_path / "list").stdout
        == WORDS.replace("river", "River") + "\n"
    )


def test_a_live_keyword_is_not_cut_in_two(model):
    samples, rate = soundfile.read(CLIP)
    recognizer = model.recognizer(rate, grammar=Grammar.keywords(["river", "morning", "elephant"]))
    for lead_seconds in (0.0, 0.4, 1.1):
        heard = recognizer.accept(np.pad(samples, (round(lead_seconds * rate), rate)))
        assert [each.text for each in heard] == ["river", "morning"]


def test_a_saved_copy_keeps_its_language_model_small(model, tmp_path):
    model.save(tmp_path / "copy")
    assert sum(path.stat().st_size for path in (tmp_path / "copy" / "lm").iterdir()) < 15_000_000
