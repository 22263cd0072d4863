import array
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from recog import Grammar, Model, RecogError

FIRST, SECOND = "stop three two", "call zero five four seven one"


@pytest.fixture(scope="module")
def model(digits_model):
    return Model.load(digits_model)


@pytest.fixture(scope="module")
def clips(digits):
    return [soundfile.read(digits / f"train/audio/f1-0{n}.ogg", dtype="float32")[0] for n in (0, 1)]


@pytest.fixture(scope="module")
def samples(clips):
    return np.concatenate([clips[0], np.zeros(16000, np.float32), clips[1]])


def recognise(model, chunks, sample_rate=16000, **options):
    recognizer = model.recognizer(sample_rate, **options)
    return [segment for chunk in chunks for segment in recognizer.accept(chunk)] + recognizer.finish()


def test_a_pause_ends_a_segment_and_partial_words_come_before(model, clips):
    recognizer = model.recognizer()
    assert recognizer.accept(clips[0]) == []
    assert recognizer.partial.startswith("stop three")
    (segment,) = recognizer.accept(np.zeros(14000))
    assert (segment.text, recognizer.partial) == (FIRST, "")
    assert recognizer.accept(clips[1]) == []
    assert [each.text for each in recognizer.finish()] == [SECOND]
    assert recognizer.finish() == [] and recognizer.partial == ""


def test_longer_hops_give_the_same_words(model, samples):
    recognizer = model.recognizer()
    recognizer.hop_seconds = 0.5
    events = recognizer.events(np.pad(samples, (3 * 16000, 2 * 16000)))
    assert " ".join(each.text for each in events if each.segment) == f"{FIRST} {SECOND}"
    assert {round(each.time * 100) % 48 for each in events} == {0}


def test_a_longer_pause_can_be_asked_for(model, samples):
    assert [each.text for each in recognise(model, [samples], pause_seconds=2)] == [f"{FIRST} {SECOND}"]


@settings(max_examples=8)
@given(st.lists(st.integers(0, 400_000), max_size=300), st.sampled_from([16000, 22050, 48000]))
def test_chunk_size_changes_nothing(model, samples, cuts, rate):
    data = (soxr.resample(samples, 16000, rate) * 30000).astype("<i2").tobytes()
    chunks = [data[start:end] for start, end in pairwise([0, *sorted(cuts), None])]
    whole = recognise(model, [np.frombuffer(data, "<i2")], rate)
    assert [each.text for each in whole] == [FIRST, SECOND]
    assert recognise(model, chunks, rate) == whole


def test_times_do_not_drift_and_go_on_after_finish(model, clips):
    period, recognizer, starts = 55_555, model.recognizer(), []
    for turn in range(20):
        segments = recognizer.accept(np.pad(clips[0], (0, period - len(clips[0]))))
        (segment,) = segments + (recognizer.finish() if turn % 3 == 0 else [])
        starts.append(segment.words[1].start - turn * period / 16000)
    assert np.ptp(starts) < 0.04
    assert starts[0] == pytest.approx(model.transcribe(clips[0], 16000).words[1].start, abs=0.03)
    assert recognizer.seconds == round(20 * period / 16000, 3)


def test_speech_without_a_pause_is_still_cut(model, clips):
    recognizer = model.recognizer(pause_seconds=30)
    assert recognizer.accept(np.resize(clips[1], 31 * 16000))


def test_recognisers_share_a_model_across_threads(model, samples):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n: recognise(model, np.array_split(samples, n)), range(5, 13)))
    assert results == [recognise(model, [samples])] * 8


def test_reset_forgets_the_segment_and_bad_audio_does_no_harm(model, clips):
    recognizer = model.recognizer()
    recognizer.accept(clips[1])
    recognizer.reset()
    with pytest.raises(RecogError, match="NaN"):
        recognizer.accept(np.full(10, np.nan))
    assert [each.text for each in recognizer.accept(clips[0]) + recognizer.finish()] == [FIRST]


@pytest.mark.parametrize("options", [{"adapt": True}, {"pause_seconds": 0}, {"sample_rate": 5}, {"beam": -1}])
def test_a_wrong_call_is_refused_at_once(model, options):
    with pytest.raises(RecogError):
        model.recognizer(**options)


def test_the_grammar_can_be_switched_between_segments(model, clips):
    stop, call = Grammar.from_phrases({FIRST: "halt"}), Grammar.from_phrases({SECOND: "dial"})
    recognizer, heard = model.recognizer(grammar=stop), []
    for grammar, clip in ((stop, 0), (stop, 1), (call, 1), (None, 0)):
        recognizer.set_grammar(grammar)
        heard.append([(each.text, each.tags) for each in recognizer.accept(np.pad(clips[clip], (0, 24000)))])
    assert heard == [[(FIRST, ("halt",))], [], [(SECOND, ("dial",))], [(FIRST, ())]]
    assert recognizer.rejections == 1


def test_any_buffer_is_read_as_what_it_holds(model, clips):
    integers = (clips[0] * 32767).astype("<i2")
    untyped = array.array("B", integers.tobytes())
    opposed = np.array_split(np.stack([clips[0], -clips[0]], axis=1), len(clips[0]) // 2)
    for chunks in ([untyped], [memoryview(integers)], [memoryview(clips[0])], opposed):
        assert [each.text for each in recognise(model, chunks)] == [FIRST]
