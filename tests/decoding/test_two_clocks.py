"""Models whose scored frame is three cepstral frames long, and whose phones have one state."""

import itertools
from dataclasses import dataclass, field, fields, replace

import numpy as np
import pytest
import soundfile

import recog
from recog import Grammar, Model, RecogError
from recog.acoustic.model import AcousticModel
from recog.base.settings import override
from recog.frontend.cepstra import compute_cepstra
from recog.training.recipe import Recipe
from tests.frontend.voices import random_chunks

FIRST, SECOND = "stop three two", "call zero five four seven one"
RATE, RIGHT_CONTEXT = 16000, 27


class OnlyScores:
    def __init__(self, emissions):
        for name in ("name", "num_parameters", "num_states", "dimension", "scores", "quick_scores", "save"):
            setattr(self, name, getattr(emissions, name))


class Delayed:
    def __init__(self, stream, seen):
        self.stream, self.seen, self.held = stream, seen, np.zeros((0, 13), np.float32)

    def accept(self, cepstra):
        self.seen.append(len(cepstra))
        ready, self.held = np.split(np.vstack([self.held, cepstra[:, :13]]), [4 - RIGHT_CONTEXT])
        return self.stream.accept(ready)

    def finish(self):
        return np.vstack([self.stream.accept(self.held), self.stream.finish()])


@dataclass(frozen=True, eq=False)
class Opaque(AcousticModel):
    """As a learnt front end: 48 cepstra, a long right context, and no normaliser, projection or mixtures."""

    inner: AcousticModel = None
    aligner: AcousticModel = None
    seen: list = field(default_factory=list)
    is_causal = True

    @classmethod
    def of(cls, inner, **more):
        values = {each.name: getattr(inner, each.name) for each in fields(AcousticModel)}
        values |= {"normaliser": None, "projection": None, "emissions": OnlyScores(inner.emissions)}
        return cls(**values | {"cepstra": replace(inner.cepstra, num_cepstra=48)}, inner=inner, **more)

    @property
    def voice_variances(self):
        return self.inner.voice_variances

    def for_alignment(self):
        return self.aligner or self

    def moments(self, cepstra):
        return self.inner.moments([each[:, :13] for each in cepstra])

    def stream(self, moments=None):
        return Delayed(self.inner.stream(moments), self.seen)


@pytest.fixture(scope="module")
def fine(digits):
    settings = {
        "cepstra": {"kind": "mfcc", "num_filters": 48, "lifter": 0},
        "data": {"copies": ["clean"]},
        "hmm": {"states_per_phone": 1},
    }
    model = recog.train(digits / "train", digits / "lexicon.dic", recipe=override(Recipe(), settings), jobs=1)
    return replace(model, acoustic=replace(model.acoustic, canonical=None), narrowband=None)


@pytest.fixture(scope="module")
def coarse(fine):
    stay = fine.acoustic.self_loop_probabilities**3
    acoustic = replace(
        fine.acoustic, tree=replace(fine.acoustic.tree, subsampling=3), self_loop_probabilities=stay
    )
    language = replace(fine.language, graph=replace(fine.language.graph, subsampling=3))
    return replace(fine, acoustic=acoustic, language=language, search=replace(fine.search, lm_weight=5))


@pytest.fixture
def opaque(coarse):
    return replace(coarse, acoustic=Opaque.of(coarse.acoustic))


@pytest.fixture(params=["coarse", "opaque"])
def model(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def clips(digits):
    return [soundfile.read(digits / f"train/audio/f1-0{n}.ogg", dtype="float32")[0] for n in (0, 1)]


@pytest.fixture(scope="module")
def samples(clips):
    return np.concatenate([clips[0], np.zeros(3 * RATE + 170, np.float32), clips[1]])


def live(model, chunks, **options):
    recognizer = model.recognizer(**options)
    return [segment for chunk in chunks for segment in recognizer.accept(chunk)] + recognizer.finish()


def assert_same_times(words, expected, tolerance=0.07):
    assert [each.word for each in words] == [each.word for each in expected]
    np.testing.assert_allclose(
        [each.start for each in words], [each.start for each in expected], atol=tolerance
    )


@pytest.mark.parametrize("length", [0, 1, 3, 4, 101])
@pytest.mark.parametrize("knows_speaker", [False, True])
def test_a_stream_keeps_every_third_frame_in_any_chunks(fine, coarse, clips, length, knows_speaker):
    cepstra = compute_cepstra(clips[0], fine.acoustic.cepstra)[0][50 : 50 + length]
    normaliser, moments = (
        fine.acoustic.normaliser,
        coarse.acoustic.moments([cepstra]) if knows_speaker else None,
    )
    normalised = normaliser.apply(cepstra, moments) if knows_speaker else normaliser.stream().accept(cepstra)
    stream = coarse.acoustic.stream(moments)
    frames = np.vstack([*map(stream.accept, random_chunks(cepstra, 0, 30)), stream.finish()])
    assert np.array_equal(frames, fine.acoustic.projection.apply(normalised)[::3])
    assert len(frames) == coarse.acoustic.num_frames(length)


def test_words_and_lattices_keep_their_times(fine, model, samples):
    result = model.transcribe(samples, RATE, lattices=True)
    assert result.text == f"{FIRST} {SECOND}"
    assert_same_times(result.words, fine.transcribe(samples, RATE).words)
    assert [each.shift_seconds for each in result.lattices] == pytest.approx([0.03, 0.03])


def test_no_word_outlasts_the_audio(fine, model, clips):
    cut = round(fine.transcribe(clips[0], RATE).words[-1].end * RATE) - 1000
    for clip in (clips[0][: cut - 160 * n] for n in range(3)):
        for result in model.transcribe(clip, RATE), model.align(clip, FIRST, RATE):
            assert result.duration - 0.06 < result.words[-1].end <= result.duration


def test_live_audio_has_the_same_words_and_times_in_any_chunks(fine, model, samples):
    segments = live(model, [samples])
    assert [each.text for each in segments] == [FIRST, SECOND]
    assert_same_times(
        [word for each in segments for word in each.words], fine.transcribe(samples, RATE).words
    )
    assert live(model, random_chunks(samples, 0, 9000)) == segments


def test_a_pause_ends_a_segment_as_soon_as_at_10_ms(fine, model, clips):
    def ended_at(model):
        recognizer, padded = model.recognizer(), np.pad(clips[0], (0, 2 * RATE))
        return next(
            recognizer.seconds for n in range(0, len(padded), 160) if recognizer.accept(padded[n : n + 160])
        )

    assert ended_at(model) <= ended_at(fine) + 0.01


@pytest.mark.parametrize("gap_seconds", [0.55, 0.65, 0.75, 0.85, 1.2])
def test_a_causal_stream_hears_live_speech_once_and_loses_no_word_at_an_endpoint(
    fine, opaque, clips, gap_seconds
):
    words = [fine.transcribe(clip, RATE).words for clip in clips]
    trimmed = [
        clip[round(w[0].start * RATE) : round(w[-1].end * RATE)] for clip, w in zip(clips, words, strict=True)
    ]
    gap = np.resize(clips[0][:1000], round(gap_seconds * RATE))
    samples = np.concatenate([part for speech in trimmed * 3 for part in (gap, speech)])
    segments = live(opaque, [samples])
    # Only speech that follows no other speech starts again, once, and the longer gaps may part it so twice.
    assert sum(opaque.acoustic.seen) <= len(samples) // 160 + (300 if gap_seconds < 0.8 else 600)
    assert " ".join(each.text for each in segments) == " ".join([FIRST, SECOND] * 3)
    assert all(a.end <= b.start for a, b in itertools.pairwise(segments))
    assert len(segments) == 6 or gap_seconds < 0.7


def test_a_causal_stream_is_spared_steady_sound_and_a_change_of_grammar(opaque, clips):
    recognizer = opaque.recognizer()
    recognizer.accept(np.zeros(10 * RATE))
    assert not opaque.acoustic.seen
    recognizer.accept(clips[0])
    before = sum(opaque.acoustic.seen)
    recognizer.set_options(grammar=Grammar.from_phrases({FIRST: "halt"}), threshold=0)
    assert sum(opaque.acoustic.seen) == before
    assert [each.tags for each in recognizer.accept(np.zeros(10 * RATE))] == [("halt",)]
    assert sum(opaque.acoustic.seen) < 2 * (before + 150)  # once more when the voice is known


def test_a_scorer_alone_takes_no_adaptation_and_a_file_is_heard_once(opaque, clips, digits, caplog):
    assert opaque.transcribe(clips[0], RATE, preset="accurate").text == FIRST
    assert sum(opaque.acoustic.seen) <= len(clips[0]) // 160 and not caplog.text
    assert opaque.transcribe(clips[0], RATE, adapt_with=["vtln", "mllr"]).text == FIRST
    assert "cannot take VTLN or MLLR" in caplog.text
    with pytest.raises(RecogError, match="none of the methods"):
        recog.adapt(opaque, digits / "test")


def test_mixtures_adapt_at_any_frame_length(coarse, samples):
    assert coarse.transcribe(np.tile(samples, 4), RATE, adapt=True).text == " ".join([FIRST, SECOND] * 4)


def test_commands_and_keywords_are_timed_and_measured_in_seconds(fine, model, clips):
    for grammar in Grammar.from_phrases([FIRST, SECOND]), Grammar.keywords(["five four"]):
        found, expected = (
            each.transcribe(clips[1], RATE, grammar=grammar, threshold=0) for each in (model, fine)
        )
        assert found.words
        assert_same_times(found.words, expected.words)
    # With these weights, the log odds are the square root of the seconds of speech.
    weights = model.acoustic.rules.rejection.command_weights._make(np.eye(9)[3])._asdict()
    rules = override(model.acoustic.rules, {"rejection": {"command_weights": weights}})
    model = replace(model, acoustic=replace(model.acoustic, rules=rules))
    words = model.transcribe(clips[1], RATE, grammar=Grammar.from_phrases([SECOND])).words
    seconds = sum(each.end - each.start for each in words)
    assert words[0].confidence == pytest.approx(1 / (1 + np.exp(-(seconds**0.5))), abs=0.005)


def test_a_long_text_is_aligned_on_the_grid_of_the_view_for_alignment(fine, coarse, samples):
    long, text = np.tile(samples, 4), f"{FIRST}. {SECOND}. " * 4
    expected = fine.align(long, text, RATE)
    assert_same_times(coarse.align(long, text, RATE).words, expected.words)
    two_views = Opaque.of(coarse.acoustic, aligner=Opaque.of(fine.acoustic))
    assert_same_times(
        replace(coarse, acoustic=two_views).align(long, text, RATE).words, expected.words, 0.011
    )


def test_subsampling_and_rules_are_saved_with_the_model(coarse, clips, tmp_path):
    changes = {"endpoint": {"pause_seconds": 2}, "grammar_search": {"beam": 7}, "pauses": {"steady_db": 2}}
    rules = override(coarse.acoustic.rules, changes)
    rules = replace(
        rules, rejection=replace(rules.rejection, command_weights=rules.rejection.keyword_weights)
    )
    replace(coarse, acoustic=replace(coarse.acoustic, rules=rules)).with_grammar("digit").save(tmp_path)
    loaded = Model.load(tmp_path)
    assert (loaded.acoustic.subsampling, loaded.acoustic.rules) == (3, rules)
    assert loaded.recognizer().pause_seconds == 2
    assert loaded.language.search_settings(loaded.search).beam == 7
