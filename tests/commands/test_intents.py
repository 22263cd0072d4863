import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from recog import Grammar, Model
from recog.base.errors import SettingsError

pytest.importorskip("pynini")

CLIP = Path(__file__).parents[2] / "docs" / "demo.flac"
WORDS = CLIP.with_suffix(".txt").read_text().strip()
TRIP = """public <trip> = the <who> walked down to <text> {where=} in the
    (morning {half=am} | evening {half=pm}) and came home before it was dark <NULL> {safe=true};"""
SLOTS = {"who": "children", "where": "the river", "half": "am", "safe": True}


@pytest.fixture(scope="module")
def model():
    return Model.load()


@pytest.fixture(scope="module")
def samples():
    return soundfile.read(CLIP)[0]


@pytest.fixture(scope="module")
def listening(model):
    return model.with_grammar(Grammar.from_jsgf(TRIP, lists={"who": ["parents", "children"]}))


def test_slots_have_values_words_times_and_confidences(listening):
    (segment,) = listening.transcribe(CLIP).segments
    assert (segment.text, segment.intent, segment.slots) == (WORDS, "trip", SLOTS)
    the, river = segment.words[5:7]
    written = json.loads(json.dumps(segment.to_dict()))
    assert (written["intent"], written["slots"]) == ("trip", SLOTS)
    assert written["slot_details"][1] == {
        "name": "where",
        "value": "the river",
        "text": "the river",
        "start": the.start,
        "end": river.end,
        "confidence": min(the.confidence, river.confidence),
    }
    assert written["slot_details"][3]["start"] is None


def test_free_text_is_heard_live(listening, samples):
    recognizer = listening.recognizer(16000)
    assert [each.slots for each in recognizer.accept(np.pad(samples, (0, 48000)))] == [SLOTS]


@pytest.mark.parametrize("rule", ["play <text>", "<text> in five minutes", "add <text> to my list"])
def test_free_text_does_not_swallow_other_speech(model, rule):
    assert model.transcribe(CLIP, grammar=Grammar.from_jsgf(f"public <x> = {rule};")).text == ""


def test_a_sentence_without_free_text_wins_where_it_fits(model):
    grammar = Grammar.from_jsgf(f"public <free> = the children <text>; public <fixed> = {WORDS};")
    assert model.transcribe(CLIP, grammar=grammar).segments[0].intent == "fixed"
    grammar = Grammar.from_jsgf(f"public <free> = the children <text>; public <fixed> = {WORDS[:-4]} sunny;")
    assert model.transcribe(CLIP, grammar=grammar).segments[0].intent == "free"


def test_a_compiled_model_is_refilled_without_pynini(recog, tmp_path):
    (tmp_path / "trip.jsgf").write_text(TRIP.replace("<text>", "(the river)"))
    (tmp_path / "old.txt").write_text("grown ups\n")
    (tmp_path / "new.txt").write_text("Zorblatt\nchildren\n")
    made = recog(
        "compile", tmp_path / "trip.jsgf", "--list", f"who={tmp_path}/old.txt", "--out", tmp_path / "m"
    )
    assert made.exit_code == 0
    with pytest.raises(SettingsError, match="who"):
        Model.load(tmp_path / "m").with_lists({"whom": ["ada"]})
    absent = dict.fromkeys(["pynini", "pywrapfst", "lark", "scipy", "hassil"])
    program = f"import sys; sys.modules.update({absent}); import recog.__main__"
    arguments = (
        "transcribe",
        CLIP,
        "--model",
        tmp_path / "m",
        "--list",
        f"who={tmp_path}/new.txt",
        "--format",
        "json",
    )
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["segments"][0]["slots"] == SLOTS


def test_free_text_is_saved_with_its_dictation(digits, digits_model, tmp_path):
    model = Model.load(digits_model)
    listening = model.with_grammar(Grammar.from_jsgf("public <x> = (yes | no | stop | go | call) <text>;"))
    listening.save(tmp_path)
    clips = sorted((digits / "test" / "audio").iterdir())[:4]
    before, after = (
        [m.transcribe(clip).segments for clip in clips] for m in (listening, Model.load(tmp_path))
    )
    assert before == after and any(each.slots["text"] for segments in after for each in segments)


@pytest.mark.parametrize(("pause_seconds", "is_joined"), [(0.9, True), (2.5, True), (4.0, False)])
def test_pauses_do_not_cut_an_unfinished_command_in_a_file(
    model, samples, tmp_path, pause_seconds, is_joined
):
    listening = model.with_grammar(Grammar.from_phrases([WORDS]))
    words = listening.transcribe(samples, 16000).words
    first, *rest = np.split(samples, [round(words[at].start * 16000) for at in (7, 10)])
    pause = np.zeros(round(pause_seconds * 16000))
    audio = np.concatenate([first, pause, rest[0], pause, rest[1], np.zeros(16000), samples])
    audio += np.random.default_rng(0).normal(0, 1e-4, len(audio))
    soundfile.write(tmp_path / "paused.wav", audio, 16000)
    for result in listening.transcribe(audio, 16000), *listening.transcribe_all([tmp_path / "paused.wav"]):
        assert [each.text for each in result.segments] == [WORDS] * (1 + is_joined)
        if is_joined:
            assert result.words[11].start == pytest.approx(words[11].start + 2 * pause_seconds, abs=0.1)
