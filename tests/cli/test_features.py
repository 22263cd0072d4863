import numpy as np
import pytest
import soundfile

from recog.frontend.cepstra import CepstraSettings, compute_cepstra
from recog.frontend.context import deltas, splice
from tests.frontend.voices import RATE, babble


@pytest.fixture
def corpus(tmp_path):
    for seed, name in enumerate("abc"):
        soundfile.write(tmp_path / f"{name}.wav", babble(seed, 2) * (seed + 1), RATE, "FLOAT")
    (tmp_path / "wav.scp").write_text("a a.wav\nb b.wav\nc c.wav\n")
    (tmp_path / "utt2spk").write_text("a ann\nb bob\nc ann\n")
    return tmp_path


def parse(archive):
    entries = [entry.split("[") for entry in archive.split("]")[:-1]]
    return {
        name.strip(): np.array([row.split() for row in rows.splitlines()[1:]], float)
        for name, rows in entries
    }


def test_flags_reach_the_features(recog, corpus):
    flags = "--kind mfcc --window 0.02 --shift 0.015 --band 100 4000 --filters 20 --cepstra 9 --warp 1.1"
    result = recog("features", corpus / "a.wav", *flags.split(), "--deltas", "--splice", 1)
    settings = CepstraSettings("mfcc", RATE, 0.02, 0.015, 100, 4000, 20, 9)
    expected = splice(deltas(compute_cepstra(babble(0, 2), settings, (1.1,))[0]), 1)
    np.testing.assert_allclose(parse(result.stdout)["a"], expected, rtol=1e-6)


def test_standard_input_and_a_preset(recog, corpus):
    result = recog(
        "features", "-", "--preset", "python_speech_features", stdin=(corpus / "a.wav").read_bytes()
    )
    expected = compute_cepstra(babble(0, 2), CepstraSettings.python_speech_features())[0]
    np.testing.assert_allclose(parse(result.stdout)["stdin"], expected, rtol=1e-6)


def test_normalisation_is_by_speaker(recog, corpus):
    assert recog("features", corpus, "--normalise", "variance", "--out", corpus / "out.npz").exit_code == 0
    with np.load(corpus / "out.npz") as saved:
        for frames in (np.vstack([saved["a"], saved["c"]]), saved["b"]):
            np.testing.assert_allclose([frames.mean(0), frames.std(0) - 1], 0, atol=1e-4)
        assert saved["a"][:, 0].mean() < -0.1


def test_a_bad_file_does_not_stop_the_rest(recog, corpus):
    soundfile.write(corpus / "short.wav", np.zeros(10), RATE)
    files = [corpus / name for name in ("wav.scp", "short.wav", "a.wav")]
    result = recog("features", *files, "--deltas", "--splice", 2, "--normalise", "mean")
    assert result.exit_code == 1 and "wav.scp: this is not audio" in result.stderr
    assert result.stdout.startswith("short  [ ]\na  [\n")


def test_total_failure_keeps_an_earlier_output(recog, tmp_path):
    (out := tmp_path / "out.npz").write_text("earlier")
    assert recog("features", tmp_path / "missing.wav", "--out", out).exit_code == 1
    assert out.read_text() == "earlier"


@pytest.mark.parametrize(
    "flags", ["--warp 9", "--band 4000 100", "--window 25", "--out a.wav", "--shift nan"]
)
def test_wrong_calls(recog, corpus, monkeypatch, flags):
    monkeypatch.chdir(corpus)
    result = recog("features", "a.wav", *flags.split())
    assert result.exit_code == 2 and result.stderr.startswith("error:") and not result.stdout
