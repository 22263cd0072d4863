import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import soundfile
import soxr

import recog as package
from recog import Model, RecogError, read_corpus
from recog.scoring.wer import score

WORDS = "call zero five four seven one"


@pytest.fixture(scope="module")
def model(digits_model):
    return Model.load(digits_model)


@pytest.fixture(scope="module")
def clip(digits):
    return next((digits / "train" / "audio").glob("f1-01.*"))


@pytest.fixture(scope="module")
def samples(clip):
    return soundfile.read(clip, dtype="float32")[0]


def test_every_public_name_can_be_imported():
    assert all(getattr(package, name).__name__ == name for name in package.__all__)


def test_a_path_a_file_and_an_array_give_the_same_result(model, clip, samples):
    result = model.transcribe(clip)
    assert (result.id, result.text) == ("f1-01", WORDS)
    assert result.duration == pytest.approx(len(samples) / 16000, abs=0.001)
    with clip.open("rb") as file:
        assert model.transcribe(file).segments == result.segments
    assert model.transcribe(samples, sample_rate=16000).segments == result.segments


def test_rate_channels_and_gain_do_not_change_the_words(model, samples):
    stereo = np.stack([soxr.resample(samples, 16000, 44100)] * 2, axis=1)
    assert model.transcribe(stereo, 44100).text == WORDS
    assert model.transcribe(samples * 0.003, 16000).text == WORDS
    assert model.transcribe((samples * 32767).astype(np.int16), 16000).text == WORDS


def test_times_follow_the_speech_through_a_long_recording(model, samples):
    period = 4 * 16000
    padded = np.resize(samples[:800], period)
    padded[: len(samples)] = samples
    result = model.transcribe(np.tile(padded, 25), 16000)
    assert len(result.segments) > 2
    assert result.text == " ".join([WORDS] * 25)
    assert all(a.start < a.end <= b.start for a, b in pairwise(result.words))
    starts = np.array([word.start for word in result.words]).reshape(25, -1) - 4 * np.arange(25)[:, None]
    assert np.ptp(starts, axis=0).max() < 0.05


@pytest.mark.parametrize("length", [0, 100, 400, 700])
@pytest.mark.parametrize("preset", ["balanced", "accurate"])
def test_next_to_no_audio_gives_an_empty_result(model, length, preset):
    assert model.transcribe(np.zeros(length), 16000, preset=preset).segments == ()


@pytest.mark.parametrize("level", [0, 1e-4])
def test_added_silence_adds_no_errors(model, digits, level):
    padding = np.random.default_rng(0).normal(0, level, 16000)
    corpus = read_corpus(digits / "test")
    padded = {
        u.id: model.transcribe(np.r_[padding, u.read(16000), padding], 16000).text.split() for u in corpus
    }
    assert score({u.id: u.words for u in corpus}, padded).errors <= 3


def test_numpy_numbers_and_bare_paths_are_welcome(model, clip):
    (result,) = model.transcribe_all([clip], beam=np.float64(12), max_active=np.int64(900))
    assert (result.id, result.text) == ("f1-01", WORDS)


def test_saving_again_never_deletes_a_users_file(model, tmp_path):
    model.save(tmp_path / "model")
    model.save(tmp_path / "model")
    (tmp_path / "model" / "notes.txt").write_text("precious")
    with pytest.raises(RecogError, match=r"notes\.txt"):
        model.save(tmp_path / "model")
    assert (tmp_path / "model" / "notes.txt").exists()


def test_a_saved_model_gives_the_same_result_and_threads_can_share_it(model, clip, tmp_path):
    model.save(tmp_path / "copy")
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(Model.load(tmp_path / "copy").transcribe, [clip] * 8))
    assert results == [model.transcribe(clip)] * 8


def test_alternatives_are_distinct_and_start_with_the_best(model, clip):
    (segment,) = model.transcribe(clip, alternatives=3).segments
    texts = [each.text for each in segment.alternatives]
    assert texts[0] == WORDS and len(set(texts)) == len(texts)


def test_a_word_list_replaces_the_language_model(model, clip, tmp_path):
    (tmp_path / "words.txt").write_text("CALL\nZERO\nFIVE\nFOUR\nSEVEN\nONE\n")
    assert model.with_lm(tmp_path / "words.txt").transcribe(clip).text == WORDS.upper()


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((np.zeros(10),), {}, "sample_rate"),
        (("talk.wav", 16000), {}, "own sample rate"),
        (("nowhere.wav",), {}, "nowhere.wav"),
        ((np.full(999, np.nan), 16000), {}, "NaN"),
        ((np.zeros(10), 16000), {"preset": "best"}, "Choose from"),
        ((np.zeros(10), 16000), {"beams": 3}, "Did you mean 'beam'"),
    ],
)
def test_a_wrong_call_is_explained(model, arguments, options, words):
    with pytest.raises(RecogError, match=words):
        model.transcribe(*arguments, **options)


def test_any_truncated_or_missing_file_is_reported(digits_model, tmp_path):
    folder = shutil.copytree(digits_model, tmp_path / "model")
    for path in [path for path in folder.rglob("*") if path.is_file()]:
        whole = path.read_bytes()
        for damage in (lambda: path.write_bytes(whole[: len(whole) // 2]), path.unlink):  # noqa: B023
            damage()
            with pytest.raises(RecogError, match=str(tmp_path)):
                Model.load(folder)
        path.write_bytes(whole)


def test_a_newer_format_asks_for_an_upgrade(digits_model, tmp_path):
    manifest = shutil.copytree(digits_model, tmp_path / "model") / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(RecogError, match="Upgrade recog"):
        Model.load(manifest.parent)


def test_results_do_not_depend_on_the_number_of_jobs(model, digits):
    corpus = read_corpus(digits / "test")
    alone, together = (list(model.transcribe_all(corpus, jobs=jobs, adapt=True)) for jobs in (1, 3))
    assert alone == together
    assert [result.id for result in alone] == [utterance.id for utterance in corpus]
