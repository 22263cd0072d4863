"""The bundled model on synthetic speech and, where it is at hand, on read speech."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from praatio.textgrid import openTextgrid

from recog import Model, read_corpus
from recog.alignment import align_text
from recog.alignment.alignment import _in_text_order
from recog.alignment.follower import Found
from recog.alignment.script import Script
from recog.base.errors import InputError
from recog.decoding.segmenter import BandModels
from recog.frontend.audio import read_audio
from recog.lm.english.spoken import cardinal
from scripts.evaluate.alignment import music

DEMO = Path(__file__).parents[2] / "docs" / "demo.flac"
SENTENCE = '“The children" walked—down 2 the <river> river, in the morning…\n\n– & came home B4 it was DARK!'
TOKENS = ["“The", 'children"', "walked—", "down", "2", "the", "river,", "in", "the", "morning…"]
TOKENS += ["&", "came", "home", "B4", "it", "was", "DARK!"]
PLAIN = DEMO.with_suffix(".txt").read_text()
UNSPOKEN = "Nobody expected such extraordinary generosity from a stranger. "
RATE = 16000


@pytest.fixture(scope="module")
def model():
    return Model.load()


@pytest.fixture(scope="module")
def align(model):
    bands = BandModels(model.acoustic, model.narrowband)
    return lambda chunks, text: align_text(bands, model.pronouncer, "clip", chunks, text)


@pytest.fixture(scope="module")
def clip():
    return read_audio(DEMO, RATE)


def starts(aligned, shift=0.0):
    return [word.start - shift for word in aligned.words if word.phones]


def test_the_users_tokens_get_the_times_of_the_plain_words(model, align, clip):
    aligned = align([clip], SENTENCE)
    assert [word.word for word in aligned.words] == TOKENS
    assert all(SENTENCE.startswith(word.word, word.offset) for word in aligned.words)
    assert [word.line for word in aligned.words] == [1] * 10 + [3] * 7
    assert starts(aligned) == pytest.approx(starts(align([clip], PLAIN)), abs=0.05)
    assert tuple(each.phone for each in aligned.words[3].phones) == model.pronouncer.lexicon["down"][0].phones
    times = [time for word in aligned.words for each in word.phones for time in (each.start, each.end)]
    assert times == sorted(times)
    assert not aligned.unmatched_audio


def test_a_word_that_is_said_otherwise_keeps_its_place(align, clip):
    aligned, plain = align([clip], PLAIN.replace("morning", "Szczecin")), align([clip], PLAIN)
    assert starts(aligned) == pytest.approx(starts(plain), abs=0.3)


@given(st.text("ab5'.-—… \n\u00a0你"))
def test_tokens_are_the_texts_own(model, text):
    script = Script.of(text, model.pronouncer)
    letters = [[c for c in each if c.isalnum()] for each in (text, "".join(t.text for t in script.tokens))]
    assert letters[0] == letters[1]
    assert all(text.startswith(each.text, each.offset) for each in script.tokens)
    assert len(script.is_break) - 1 == len(script.piece_tokens) == len(script.piece_variants)


def test_music_silence_and_unspoken_text_are_passed_over(align, clip, caplog):
    before = np.concatenate([*music(8, RATE), np.zeros(47 * RATE, np.float32)])
    samples, text = np.concatenate([before, clip]), UNSPOKEN * 60 + "\n" + PLAIN + "你好"
    aligned = align([samples], text)
    assert [word.word for word in aligned.words if word.phones] == PLAIN.split()
    assert starts(aligned, 55) == pytest.approx(starts(align([clip], PLAIN)), abs=0.1)
    assert all(end < 9 for _, end in aligned.unmatched_audio), "only the music may be taken for speech"
    assert "481 of 498 words were not found" in caplog.text
    assert "'你好' (line 3)" in caplog.text
    assert align(np.array_split(samples, 77), text) == aligned


@pytest.mark.parametrize(
    ("seconds", "text", "message"),
    [(9, UNSPOKEN * 2, "does not match"), (0, PLAIN, "does not match"), (9, "… — 你好", "no words")],
)
def test_a_text_that_does_not_belong_is_refused(align, clip, seconds, text, message):
    with pytest.raises(InputError, match=message):
        align([clip[: seconds * RATE]], text)


@given(st.lists(st.integers(0, 6), max_size=8))
def test_the_longest_forward_subsequence_is_kept(pieces):
    kept = _in_text_order([Found(piece, None, time) for time, piece in enumerate(pieces)])
    subsequences = (each for n in range(len(pieces) + 1) for each in itertools.combinations(pieces, n))
    assert len(kept) == max(len(each) for each in subsequences if list(each) == sorted(set(each)))
    assert all(a.piece < b.piece and a.edges < b.edges for a, b in itertools.pairwise(kept))


def test_words_of_joined_speakers_stay_in_their_own_recordings(align, shared):
    utterances = read_corpus(shared / "corpora" / "librispeech-dev-sample")[::16]
    unwritten, unread = (0, 9), 5
    chunks = [each.read(RATE)[: 0 if n == unread else None] for n, each in enumerate(utterances)]
    edges = np.cumsum([0, *map(len, chunks)]) / RATE
    aligned = align(
        chunks, "\n".join("" if n in unwritten else " ".join(u.words) for n, u in enumerate(utterances))
    )
    spoken = [word for word in aligned.words if word.line - 1 != unread]
    inside = [
        w for w in spoken if w.phones and edges[w.line - 1] - 0.05 < w.start < w.end < edges[w.line] + 0.05
    ]
    assert len(inside) >= 0.99 * len(spoken)
    assert not any(word.phones for word in aligned.words if word.line - 1 == unread)
    assert np.ravel(aligned.unmatched_audio) == pytest.approx(edges[[0, 1, 9, 10]], abs=1)


def test_a_small_model_reads_numerals_with_the_words_it_has(digits_model, digits):
    utterances = read_corpus(digits / "test")
    numerals = {cardinal(n): str(n) for n in range(10)}
    chunks = [each.read(RATE) for each in utterances]
    text = "\n".join(" ".join(numerals.get(word.lower(), word) for word in each.words) for each in utterances)
    aligned = Model.load(digits_model).align(np.concatenate(chunks), text, RATE)
    edges = np.cumsum([0, *map(len, chunks)]) / RATE
    assert all(w.phones and edges[w.line - 1] < (w.start + w.end) / 2 < edges[w.line] for w in aligned.words)


def test_the_commands_formats_agree(recog, tmp_path):
    text, grid = tmp_path / "text.txt", tmp_path / "out.TextGrid"
    text.write_text(SENTENCE + " 你好", encoding="utf-16")
    *words, last = json.loads(recog("align", DEMO, text).stdout)["words"]
    assert last == {
        "word": "你好",
        "offset": len(SENTENCE) + 1,
        "line": 3,
        "start": None,
        "end": None,
        "phones": [],
    }
    assert recog("align", DEMO, text, "--out", grid).stdout == ""
    phones = [each for word in words for each in word["phones"]]
    for name, entries, format_name in ("word", words, "ctm"), ("phone", phones, "phone-ctm"):
        expected = [(each["start"], each["end"], each[name]) for each in entries]
        assert list(map(tuple, openTextgrid(grid, False).getTier(f"{name}s").entries)) == expected
        lines = map(str.split, recog("align", DEMO, text, "--format", format_name).stdout.splitlines())
        assert [(float(a), round(float(a) + float(n), 3), label) for _, _, a, n, label in lines] == expected


def test_the_command_names_the_file_at_fault(recog, tmp_path):
    text = tmp_path / "text.txt"
    text.write_text(UNSPOKEN)
    for audio, options, status, message in (
        (DEMO, [], 1, "text.txt: the text does not match"),
        (tmp_path / "gone.wav", [], 1, "gone.wav: no such file"),
        (DEMO, ["--out", text], 2, "would overwrite"),
    ):
        done = recog("align", audio, text, *options)
        assert (done.exit_code, done.stdout) == (status, "")
        assert message in done.stderr
