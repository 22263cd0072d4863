"""`recog train --emission network`, on the synthetic digits."""

import logging
import re
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

from recog import Model, adapt, read_corpus, train
from recog.acoustic.model import AcousticModel
from recog.base.errors import InputError, SettingsError
from recog.base.settings import override
from recog.scoring.wer import score
from recog.training.network import adapting, descent, examples
from recog.training.network.batches import Batches
from recog.training.network.settings import NetworkSettings
from tests.training import small
from tests.training.small import contents

ROOT = Path(__file__).parents[3]
BRIEF = {"width": 64, "blocks": 1, "epochs": 1, "batch_rows": 2}
RECIPE = override(small.RECIPE, {"emission": "network", "network": BRIEF})


@pytest.fixture
def corpus(digits, copy_corpus):
    return copy_corpus(digits / "train", small.is_chosen)


@pytest.fixture
def run(corpus, digits):
    return partial(train, corpus, digits / "lexicon.dic", recipe=RECIPE, jobs=1)


@pytest.fixture
def noise(tmp_path):
    (folder := tmp_path / "noise").mkdir()
    soundfile.write(folder / "hum.wav", 0.1 * np.sin(np.arange(44100) / 9), 44100)
    return folder


@pytest.fixture(scope="module")
def trained(recog, digits, tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    (folder / "recipe.toml").write_text("[network]\nwidth = 64\nblocks = 2\nepochs = 25\nbatch_rows = 4\n")
    arguments = "--lexicon", digits / "lexicon.dic", "--recipe", folder / "recipe.toml", "--jobs", 1
    done = recog("train", digits / "train", *arguments, "--emission", "network", "--out", folder / "model")
    assert done.exit_code == 0, done.stderr
    return folder / "model"


def test_it_understands_voices_that_it_never_heard(trained, digits):
    utterances = read_corpus(digits / "test")
    heard = {each.id: each.text.split() for each in Model.load(trained).transcribe_all(utterances)}
    assert score({each.id: each.words for each in utterances}, heard).wer < 15


def test_it_decodes_and_aligns_without_pytorch(trained, digits):
    utterance = read_corpus(digits / "train")[1]
    program = (
        "import sys; sys.modules['torch'] = None; import recog; model = recog.Model.load(sys.argv[1]);"
        "print(model.transcribe(sys.argv[2]).text);"
        "print(*(round(100 * word.start) for word in model.align(*sys.argv[2:]).words))"
    )
    command = [sys.executable, "-c", program, trained, utterance.audio, " ".join(utterance.words)]
    text, starts = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert text == " ".join(utterance.words)
    assert any(int(start) % 3 for start in starts.split()), "the times lie on the network's 30 ms grid"


def test_adapting_raises_the_margin_of_the_right_words(trained, digits, copy_corpus):
    model, corpus = Model.load(trained), copy_corpus(digits / "test", lambda name: name < "f3-04")
    adapted = adapt(model, copy_corpus(digits / "test", lambda name: name < "f3-03"), methods="mllr")

    def doubt(each):
        results = replace(each, search=replace(each.search, lm_weight=100)).transcribe_all(
            read_corpus(corpus)
        )
        return sum(1 - word.confidence for result in results for word in result.words)

    assert adapted.acoustic.network is model.acoustic.network
    assert doubt(adapted) < doubt(model)


def test_adapting_that_would_harm_changes_nothing(trained, digits, copy_corpus, monkeypatch, caplog):
    monkeypatch.setattr(adapting, "_FIRST_STEP", -300.0)
    model = Model.load(trained)
    assert adapt(model, copy_corpus(digits / "test", lambda name: "f3" in name)).acoustic is model.acoustic
    assert "the model is unchanged" in caplog.text


@pytest.mark.parametrize("options", [{"adapt": True}, {"adapt_with": ["cmllr"]}])
def test_without_transcripts_it_averages_over_warps(trained, digits, options, monkeypatch, caplog):
    model, utterance = Model.load(trained), read_corpus(digits / "train")[1]
    heard, features = [], AcousticModel.features
    monkeypatch.setattr(
        AcousticModel, "features", lambda *given: heard.append(given[1][0]) or features(*given)
    )
    assert model.transcribe(utterance.audio, **options).text == " ".join(utterance.words)
    assert len({each.tobytes() for each in heard}) == 3 and not caplog.text


def test_the_seed_and_the_noise_decide_the_model(run, noise):
    def weights(**options):
        return run(**options).acoustic.emissions.weights

    first = weights()
    np.testing.assert_array_equal(weights(), first)
    assert not np.array_equal(weights(recipe=override(RECIPE, {"seed": 1})), first)
    assert not np.array_equal(weights(noise=noise), first)


def test_a_stopped_descent_goes_on_to_the_same_model(run, tmp_path, monkeypatch, caplog):
    run(out=tmp_path / "whole")
    save = descent._Learner.save

    def save_and_stop(learner, path, num_batches):
        save(learner, path, num_batches)
        if num_batches >= 10:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(descent._Learner, "save", save_and_stop)
        run(out=tmp_path / "stopped")
    caplog.set_level(logging.INFO, "recog")
    run(out=tmp_path / "stopped")
    assert "from step 10 of 20" in caplog.text
    assert contents(tmp_path / "stopped") == contents(tmp_path / "whole")
    assert not (tmp_path / "stopped.work").exists()


def test_two_processes_share_the_steps(corpus, digits, tmp_path):
    """Each takes every second batch, and at the end both hold the same weights."""
    (tmp_path / "recipe.toml").write_text(
        small.SETTINGS + "network = { width = 64, blocks = 1, epochs = 1, batch_rows = 2 }"
    )
    (tmp_path / "spy.py").write_text(
        "import atexit, os, sys\n"
        "from recog.cli.main import main\n"
        "from recog.training.network import batches, descent\n"
        "numbers, take, descend = [], batches.Batches.__getitem__, descent.descend\n"
        "batches.Batches.__getitem__ = lambda self, number: numbers.append(number) or take(self, number)\n"
        "def spy(*arguments):\n"
        "    layers = descend(*arguments)\n"
        "    total = sum(each.double().abs().sum().item() for each in layers.parameters())\n"
        "    os.write(1, f'batches {numbers[:3]} weights {total}\\n'.encode())\n"
        "    return layers\n"
        "descent.descend = spy\n"
        "main()\n"
    )
    torchrun = "-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1", "--nproc-per-node=2"
    options = "--emission=network", f"--recipe={tmp_path / 'recipe.toml'}", f"--out={tmp_path / 'model'}"
    command = tmp_path / "spy.py", "train", corpus, f"--lexicon={digits / 'lexicon.dic'}", *options
    done = subprocess.run([sys.executable, *torchrun, *command], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    numbers, totals = zip(*sorted(re.findall(r"batches (.*) weights (.*)", done.stdout)), strict=True)
    assert numbers == ("[0, 2, 4]", "[1, 3, 5]") and totals[0] == totals[1]
    assert Model.load(tmp_path / "model").acoustic.network.dimension == 64


def test_without_pytorch_the_message_names_the_extra(recog, corpus, digits, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    done = recog(
        "train", corpus, "--lexicon", digits / "lexicon.dic", "--emission=network", "--out", tmp_path / "m"
    )
    assert done.exit_code and "recog[network]" in done.stderr


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"device": "abacus"}, SettingsError, "cannot use the device 'abacus'"),
        ({"device": "cuda:99"}, SettingsError, "cannot use the device"),
        ({"noise": "no-such-folder"}, InputError, "no-such-folder"),
        ({"noise": __file__}, InputError, "no noise that can be used"),
        (
            {
                "recipe": override(
                    RECIPE, {"cepstra": {"window_seconds": 0.004, "shift_seconds": 0.004, "num_filters": 13}}
                )
            },
            SettingsError,
            "window is too short",
        ),
        ({"device": "cpu", "emission": "gaussian"}, SettingsError, "are for the emission 'network'"),
    ],
)
def test_wrong_options_are_refused_before_any_work(run, tmp_path, options, error, message):
    with pytest.raises(error, match=message):
        run(out=tmp_path / "model", **options)
    assert not (tmp_path / "model.work").exists()


def test_a_noise_that_cannot_be_read_is_skipped(run, noise, caplog):
    (noise / "broken.wav").write_bytes(b"RIFF")
    soundfile.write(noise / "silent.wav", np.zeros(16000), 16000)
    soundfile.write(noise / "click.wav", np.ones(99), 16000)
    run(noise=noise)
    assert re.findall(r"skipped a noise: \S*?(\w+)\.wav", caplog.text) == ["broken", "click", "silent"]
    assert "[adaptive] has no effect with the emission 'network'" in caplog.text


def test_all_of_a_long_recording_is_learnt():
    labels = np.repeat(np.arange(1, 401, dtype=np.int16), 50)[:, None].repeat(2, axis=1)
    labels[np.arange(len(labels)) % 500 < 40] = 0
    pieces = np.split(labels, np.cumsum(list(examples._piece_sizes(labels)))[:-1])
    assert max(map(len, pieces)) <= 3600 and not any(each[0].any() for each in pieces)

    class Plain(list):
        """Examples, and a degrader that changes nothing."""

        def sample(self, count):
            return self

        def speech(self, example, rng):
            return example

        def silence(self, rng):
            return examples.Example(np.zeros((9, 48)), np.zeros((9, 2), np.int16))

    plain = Plain(examples.Example(np.zeros((len(each), 48)), each) for each in pieces)
    batches = Batches(plain, plain, rows=1, seed=0)
    seen = np.unique([batches[number].labels for number in range(600)])
    assert len(seen) > 0.97 * 401 and seen.max() >= 398


def test_adapting_skips_a_recording_with_another_transcript(digits, copy_corpus):
    corpus = copy_corpus(digits / "train", lambda name: name in ("m1-01", "m1-02"))
    first = (corpus / "text").read_text().splitlines()[0]
    (corpus / "text").write_text(f"{first}\nm1-02 a quite different sentence\n")
    assert adapt(Model.load(), corpus).history["adapted"]["skipped"] == ["m1-02"]


def test_the_size_follows_the_data():
    sizes = [NetworkSettings().sized_for(hours) for hours in (0.01, 1, 40, 1000)]
    for name in ("width", "blocks", "states"):
        values = [getattr(each, name) for each in sizes]
        assert values == sorted(values) and values[0] < values[-1]
    assert NetworkSettings(width=64).sized_for(1000).width == 64
