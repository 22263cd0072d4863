"""Formats are told apart by content, so no file here has a telling name."""

import json

import pytest

from recog.base.errors import InputError
from recog.scoring.pairing import read_pair
from recog.scoring.wer import score


def json_line(key, words, start=0):
    timed = [{"word": w, "start": start + n, "end": start + n + 1} for n, w in enumerate(words.split())]
    return json.dumps({"id": key, "text": words, "segments": [{"words": timed}]}) + "\n"


# The same five words in each format. A hypothesis has "hat" for "cat".
WITH_IDS = {
    "kaldi": "rec1 the cat sat\nrec2\tgo\u00a0home\n",
    "trn": ";; a comment\nthe cat sat (rec1)\ngo home (rec2 -4120)\n",
    "stm": "rec1 A ann 0.0 2.0 <o,f0> the cat\nrec1 A ann 2.0 3.0 sat\nrec2 A 77 0.0 2.0 go home\n",
    "ctm": "rec1 1 2.0 1 sat\nrec1 1 0.0 1 the 0.9\nrec1 1 1.0 1 cat\nrec2 1 0,0 1 go\nrec2 1 1.0 1 home\n",
    "json": json_line("rec1", "the cat sat") + json_line("rec2", "go home"),
}
WITHOUT_IDS = {
    "plain": "the cat sat\ngo home\n",
    "srt": "1\n00:00:00,000 --> 00:00:02,000\n<i>the</i> cat\n\nsat\n\n"
    "2\n0:00:03,0 --> 0:00:04,0\n{\\an8}go home\n",
    "vtt": "WEBVTT\n\nNOTE no words\n\nlabel\n00:00.000 --> 00:04.000 line:0\n<v Ann>the&nbsp;cat\nsat\n\n"
    "next\n00:04.000 --> 00:05.000\n<c.red>go</c> <00:04.500>home\n",
}


@pytest.fixture
def run(tmp_path):
    def run(reference, hypothesis, encoding="utf-8", **options):
        for name, text in (("said", reference), ("heard", hypothesis)):
            (tmp_path / name).write_bytes(text.encode(encoding))
        said, heard = read_pair(tmp_path / "said", tmp_path / "heard", **options)
        result = score(said.texts, heard.texts)
        return said.format, heard.format, result.errors, result.words

    return run


@pytest.mark.parametrize(
    ("said", "heard"),
    [(a, b) for group in (WITH_IDS, WITHOUT_IDS) for a in group for b in group if b != "stm" or a == b]
    + [("kaldi", "plain"), ("plain", "trn")],
)
def test_formats_mix(run, said, heard):
    texts = WITH_IDS | WITHOUT_IDS
    assert run(texts[said], texts[heard].replace("cat", "hat")) == (said, heard, 1, 5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [*WITH_IDS.values(), *WITHOUT_IDS.values()])
def test_files_from_windows(run, text, encoding):
    assert run(text.replace("\n", "\r\n") + "\r\n", text, encoding)[2:] == (0, 5)


@pytest.mark.parametrize(
    ("reference", "hypothesis", "expected"),
    [
        ("u1 1 2 3 4\nu2 5 6 7 8\n", "u2 5 6 7 8\nu1 1 2 3\n", ("kaldi", "kaldi", 1, 8)),
        ("1 2 3\n1 5\n", "1 2 3\n7 5\n", ("plain", "plain", 1, 5)),
        ("u1 so (laughs)\nu2 no (laughs)\n", "u1 so\nu2 no\n", ("kaldi", "kaldi", 2, 4)),
        ("talk a b\ndemo c\n", "demo c\ntalk a\n", ("kaldi", "kaldi", 1, 3)),
        ("a b\n\nc d\ne\n", "a b\nx\n\ne\n\n\n", ("plain", "plain", 3, 5)),
        ("a b\nc d\n", "\nc d\n", ("plain", "plain", 2, 4)),
        ("a b\nc\n", "", ("plain", "plain", 3, 3)),
        ("", "a b\n", ("plain", "plain", 2, 0)),
        ("u1 a\nu2\n", "", ("kaldi", "kaldi", 1, 1)),
        ("u1 a b\n", "a\nc\n", ("kaldi", "plain", 1, 2)),
        ("a {b/c} (uh) and/or @ (u1)\n", "u1 a c and/or\n", ("trn", "kaldi", 0, 4)),
    ],
)
def test_ambiguous_and_empty_files(run, reference, hypothesis, expected):
    assert run(reference, hypothesis) == expected


def test_a_close_call_between_ids_and_words_is_announced(run, caplog):
    assert run("talk a b\n", "talk a\n") == ("plain", "plain", 1, 3)
    assert "--ref-format kaldi" in caplog.text
    assert run("talk a b\n", "talk a\n", reference_format="kaldi") == ("kaldi", "kaldi", 1, 2)


def test_whole_files(run):
    assert run("a b\nc d\n", "x b c d\n", whole=True)[2:] == (1, 4)


def test_markup_can_be_turned_off(run):
    assert run("a { (b (u1)\n", "a { (b (u1)\n", markup="none")[2:] == (0, 3)


def test_words_on_a_channel_without_references_are_reported(run, caplog):
    assert run("r A s 0.0 1.0 a\n", "r A 0.0 1 a\nr B 0.0 1 b\n")[2:] == (0, 1)
    assert "not scored: r-B" in caplog.text


@pytest.mark.parametrize(
    ("reference", "hypothesis", "message"),
    [
        ("u1 a\nu2 b\nu1 c\n", "u1 a\n", "said:3: the id 'u1' is repeated .first on line 1"),
        ("a (u1)\n", "a (u1)\nb (u1)\n", "heard:2: the id 'u1' is repeated"),
        ("a (u1)\nb (u2)\nc\n", "", "said:3: this trn line"),
        ("a (u1)\n{ b / c (u2)\n", "", "said:2: a '{' is never closed"),
        ("a } (u1)\n", "", "said:1: a '}'"),
        ("(you know) a (u1)\n", "", "said:1: the parenthesis"),
        ("{" * 5000 + " (u1)\n", "", "said:1: braces nest"),
        (WITH_IDS["stm"] + "rec2 A bob soon 9.0 a\n", "", "said:4: this is not an STM line"),
        (WITH_IDS["stm"] + "rec2 A bob 9.5 9.0 a\n", "", "said:4: the segment ends"),
        (WITH_IDS["stm"], WITH_IDS["ctm"] + "rec2 1 nan 1 a\n", "heard:6: this is not a CTM line"),
        (WITH_IDS["stm"], "other 1 0.0 1.0 a\n", "none of its ids"),
        ("u1 a\n", '{"id": "u1", "text": "a"}\n{"id": "u2"}\n', "heard:2: this is not one of recog's JSON"),
        ("a\n", WITHOUT_IDS["srt"] + "\n3\n00:xx --> 00:09\nb\n", "heard:12: these are not a cue's times"),
        ("u1 a\n", "a log line\n" + WITH_IDS["json"], "heard:1: this is not one of recog's JSON"),
        ("u1 a\n", "v1 a\n", "none of its ids .v1."),
        ("a\nb\n", "x\n", "line count is 1"),
        (WITH_IDS["kaldi"], WITHOUT_IDS["srt"], "one text"),
        ("", "a (u1)\n", "no references"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_input_is_named(run, reference, hypothesis, message):
    with pytest.raises(InputError, match=message):
        run(reference, hypothesis)
