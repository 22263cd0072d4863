import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from recog import Grammar, Model, read_corpus
from recog.base.errors import InputError, ModelError
from recog.base.scores import precomputed
from recog.commands import Commands, channel, commands, verification
from recog.frontend.cepstra import compute_cepstra
from recog.search.aligner import TranscriptGraph, align_equally
from recog.search.aligner.background import background_log_likelihoods
from tests.base.damage import overwrite_array

pytest.importorskip("pynini")

CLIP = Path(__file__).parents[2] / "docs" / "demo.flac"
WORDS = CLIP.with_suffix(".txt").read_text().strip()
STORY = """public <story> = the (children {young} | parents {old}) (walked | ran) down to the (river | road)
    in the (morning {am} | evening {pm}) [and came home before it was dark];
    public <other> = good night;"""


@pytest.fixture(scope="module")
def model():
    return Model.load()


@pytest.fixture(scope="module")
def samples():
    samples, rate = soundfile.read(CLIP)
    return soxr.resample(samples, rate, 16000)


@pytest.fixture(scope="module")
def story():
    return Grammar.from_jsgf(STORY)


def test_a_sentence_comes_with_its_rule_tags_and_alternatives(model, story):
    (segment,) = model.transcribe(CLIP, grammar=story, alternatives=3).segments
    assert (segment.text, segment.rule, segment.tags) == (WORDS, "story", ("young", "am"))
    assert all(0.5 < word.confidence <= 1 for word in segment.words)
    assert segment.alternatives[0].text == WORDS and all(story.match(a.text) for a in segment.alternatives)


@pytest.mark.parametrize("name", ["digit", "digits", "yesno", "dates"])
def test_other_speech_is_rejected_unless_the_threshold_is_zero(model, name):
    assert model.transcribe(CLIP, grammar=name).text == ""
    assert model.transcribe(CLIP, grammar=name, threshold=0).text != ""


def test_a_command_with_more_speech_after_it_is_rejected(model):
    assert model.transcribe(CLIP, grammar=Grammar.from_phrases(["the children walked"])).text == ""


def test_an_unfinished_sentence_is_rejected_or_marked(model):
    grammar = Grammar.from_phrases([f"{WORDS} {WORDS} {WORDS}"])
    assert model.transcribe(CLIP, grammar=grammar).text == ""
    (segment,) = model.transcribe(CLIP, grammar=grammar, threshold=0).segments
    assert not segment.complete and segment.text.startswith("the children walked")


def test_commands_between_pauses_in_a_file_and_live(model, samples, story):
    audio = np.concatenate([samples, np.zeros(20000), samples[::-1], np.zeros(20000), samples])
    recognizer = model.recognizer(16000, grammar=story)
    live = [each for chunk in np.array_split(audio, 40) for each in recognizer.accept(chunk)]
    for segments in model.transcribe(audio, 16000, grammar=story).segments, [*live, *recognizer.finish()]:
        assert [(each.text, each.tags) for each in segments] == [(WORDS, ("young", "am"))] * 2


def test_keywords_are_found_at_their_times(model):
    keywords = Grammar.keywords({"the children": "who", "morning": "when", "helicopter": "", "came dark": ""})
    found = model.transcribe(CLIP, grammar=keywords).segments
    assert [(each.text, each.tags) for each in found] == [("the children", ("who",)), ("morning", ("when",))]
    spoken = next(word for word in model.transcribe(CLIP).words if word.word == "morning")
    assert (found[1].start, found[1].end) == pytest.approx((spoken.start, spoken.end), abs=0.1)
    assert model.transcribe(CLIP, grammar=keywords, threshold=1).text == ""


@pytest.mark.parametrize("length", [0, 100, 500, 16000])
def test_silence_and_scraps_give_nothing(model, samples, story, length):
    for grammar in story, Grammar.keywords(story):
        for audio in np.zeros(length), samples[8000:][: min(length, 500)]:
            assert model.transcribe(audio, 16000, grammar=grammar).text == ""


def test_unknown_words_are_guessed_or_left_out_by_name(model, caplog):
    listening = model.with_grammar(
        Grammar.from_phrases(["call Zorblatt", "room 12", "[noise]", "<eps>", "nan"])
    )
    assert set(listening.words) == {"call", "Zorblatt", "room", "12", "nan"}
    guessed, missing = caplog.messages
    assert guessed.endswith("Zorblatt, 12") and missing.endswith("[noise], <eps>")


def test_an_ambiguous_grammar_is_compiled_without_determinising(model):
    grammar = Grammar.from_jsgf("<x> = ([yes] | no)* yes" + " (yes | no)" * 30 + ";")
    assert model.with_grammar(grammar).language.graph.num_nodes < 20_000


def test_too_many_phones_are_refused(model, story, monkeypatch):
    monkeypatch.setattr(commands, "MAX_PHONES", 50)
    with pytest.raises(InputError, match="more than 50 phones"):
        Commands.compile(story, model.pronouncer, model.acoustic)


def test_a_small_trained_model_takes_grammars_too(digits, digits_model):
    utterances = read_corpus(digits / "test")
    listening = Model.load(digits_model)
    listening = listening.with_grammar(Grammar.from_jsgf(f"<x> = ({' | '.join(listening.words)})+;"))
    results = listening.transcribe_all(utterances, jobs=1)
    right = [
        tuple(r.text.lower().split()) == tuple(map(str.lower, u.words))
        for r, u in zip(results, utterances, strict=True)
    ]
    assert np.mean(right) > 0.8


def test_the_background_is_the_best_path_through_a_loop_of_phones():
    """Two phones of two states, each state with two stand-ins. The path is a a b b, paying for one change."""
    table = np.full((4, 8), -100, np.float32)
    table[np.arange(4), [1, 2, 4, 7]] = -1, -2, -3, -4
    table[1, 6] = 0  # The second state of b cannot be reached yet.
    gains = background_log_likelihoods(precomputed(table), np.arange(8).reshape(2, 2, 2))
    assert gains.tolist() == [-1, -2, -8, -4]


def test_the_gain_from_an_offset_is_what_a_numerical_search_finds(digits_model, samples):
    from scipy.optimize import minimize

    acoustic = Model.load(digits_model).acoustic
    cepstra = acoustic.normaliser.apply(compute_cepstra(samples[8000:14000], acoustic.cepstra)[0])
    frames, emissions = acoustic.projection.apply(cepstra), acoustic.emissions
    states = np.arange(len(frames)) * 50 % acoustic.tree.num_states
    at, components, weights = emissions.posteriors(frames, states)

    def cost(offset):
        moved = frames + np.tile(offset, acoustic.projection.width) @ acoustic.projection.matrix.T
        distances = ((moved[at] - emissions.means[components]) ** 2 / emissions.variances[components]).sum(1)
        return (
            weights @ distances + channel._PRIOR_FRAMES * (offset**2 / acoustic.normaliser.variance).sum()
        ) / 2

    zero = np.zeros(cepstra.shape[1])
    assert channel.offset_gain(acoustic, frames, states) == pytest.approx(
        cost(zero) - minimize(cost, zero).fun, rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("background_states", 10**6),
        ("grammar/states", 10**6),
        ("grammar/kinds", 9),
        ("grammar/texts", -1),
        ("grammar/costs", -1),
        ("keywords/node_labels", 10**6),
    ],
)
def test_damage_is_found_on_loading(model, story, tmp_path, name, value):
    saved = model.with_grammar(Grammar.keywords(story)).language
    saved.save(tmp_path)
    assert Commands.load(tmp_path).words == saved.words
    array = np.load(tmp_path / f"{name}.npy")
    array.flat[0] = value
    overwrite_array(tmp_path / f"{name}.npy", array)
    with pytest.raises(ModelError, match="damaged"):
        Commands.load(tmp_path)


def test_a_compiled_model_is_small_and_needs_neither_pynini_nor_lark(recog, samples, tmp_path):
    (tmp_path / "story.jsgf").write_text(STORY)
    assert recog("compile", "--out", tmp_path / "small").exit_code == 2
    assert recog("compile", "--grammar", tmp_path / "story.jsgf", "--out", tmp_path / "small").exit_code == 0
    assert sum(path.stat().st_size for path in (tmp_path / "small").rglob("*")) < 10_000_000
    soundfile.write(tmp_path / "telephone.wav", soxr.resample(samples, 16000, 8000), 8000)
    absent = dict.fromkeys(["pynini", "pywrapfst", "lark", "scipy", "jinja2", "praatio"])
    program = f"import sys; sys.modules.update({absent}); import recog.__main__"
    arguments = (
        "transcribe",
        CLIP,
        tmp_path / "telephone.wav",
        "--model",
        tmp_path / "small",
        "--format",
        "json",
    )
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    segments = [json.loads(line)["segments"][0] for line in done.stdout.splitlines()]
    assert [(each["text"], each["tags"]) for each in segments] == [(WORDS, ["young", "am"])] * 2, done.stderr


def test_real_digits_are_understood_and_real_sentences_rejected(model, shared):
    listening, spoken = model.with_grammar("digit"), read_corpus(shared / "corpora" / "fsdd")
    pairs = zip(listening.transcribe_all(spoken), spoken, strict=True)
    assert np.mean([(result.text.upper(),) != each.words for result, each in pairs]) <= 0.08
    sentences = read_corpus(shared / "corpora" / "librispeech-dev-sample")[::4]
    assert np.mean([bool(result.text) for result in listening.transcribe_all(sentences)]) <= 0.05


def test_stock_symbols_are_spelt_out(model):
    lexicon = model.with_grammar(Grammar.from_phrases(["GE", "KO", "CANCEL"])).language.lexicon
    assert ("JH", "IY", "IY") in dict(lexicon["GE"]) and len(lexicon["CANCEL"]) == 1


def test_compiling_never_replaces_a_full_model(recog, digits_model, tmp_path):
    folder = shutil.copytree(digits_model, tmp_path / "model")
    assert recog("compile", "digit", "--model", folder, "--out", folder).exit_code == 1
    assert recog("compile", "digit", "--model", folder, "--out", tmp_path / "small").exit_code == 0
    assert (
        "full model" in recog("transcribe", CLIP, "--model", tmp_path / "small", "--grammar", "dates").stderr
    )
    assert recog("transcribe", CLIP, "--model", folder, "--threshold", 0.5).exit_code == 2
    assert (folder / "lm").is_dir()


def test_a_long_sentence_is_judged_as_a_part_of_it_would_be(model):
    """Each word costs the same in the grammar and fits as well, so more of them tell nothing new."""
    tree = model.acoustic.tree

    def confidence(num_words):
        transcript_graph = TranscriptGraph.build([[((1, 2), 1.0)]] * num_words, silence_probability=0)
        alignment = align_equally(transcript_graph, tree, 12 * (2 * num_words + 2))
        scores = precomputed(np.zeros((alignment.num_frames, tree.num_states), np.float32))
        background = np.full(alignment.num_frames, -0.5)
        evidence = verification.gather(tree, scores, background, alignment, grammar_cost=3.0 * num_words)
        return verification.confidences(evidence, model.acoustic.rules.rejection.command_weights).mean()

    assert confidence(120) == pytest.approx(confidence(50)) and 0.1 < confidence(50) < 0.99


@pytest.mark.parametrize(("copies", "pause_seconds"), [(5, 0.4), (2, 0.9)])
def test_a_long_sentence_survives_its_breaths_and_a_hesitation(model, samples, copies, pause_seconds):
    words = model.transcribe(samples, 16000).words
    spoken = samples[round(words[0].start * 16000) : round(words[-1].end * 16000)]
    pause = np.random.default_rng(0).normal(0, 1e-4, round(pause_seconds * 16000))
    audio, text = np.concatenate([pause, spoken] * copies + [pause]), " ".join([WORDS] * copies)
    listening = model.with_grammar(Grammar.from_phrases([text]))
    recognizer = listening.recognizer(16000)
    assert [each.text for each in (*recognizer.accept(audio), *recognizer.finish())] == [text]
    assert listening.transcribe(audio, 16000).text == text


def test_an_adapted_model_rejects_no_right_sentence(model, shared):
    """With too narrow a beam, the aligner judges another path through "m e l v i n" than the search found."""
    spoken = [each for each in read_corpus(shared / "corpora" / "an4" / "test") if each.speaker == "fcaw"]
    texts = [" ".join(each.words) for each in spoken]
    results = model.transcribe_all(spoken, grammar=Grammar.from_phrases(texts), preset="accurate")
    assert "M E L V I N" in texts and [each.text for each in results] == texts
