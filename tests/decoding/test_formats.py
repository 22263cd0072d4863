import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from recog import Result, Segment, Word
from recog.decoding import formats
from recog.decoding.pauses import stretches


def result(*words, name="talk"):
    return Result(name, 4000.0, (Segment(tuple(Word(*word, 0.5) for word in words)),) if words else ())


SPEECH = result(("café", 0.5, 1.0), ("open", 1.0, 1.25), ("now", 3661.0, 3661.5))


def test_each_format_of_a_small_result():
    assert formats.as_kaldi_text(SPEECH) == "talk café open now\n"
    assert formats.as_trn(SPEECH) == "café open now (talk)\n"
    assert formats.as_ctm(SPEECH).splitlines()[1] == "talk 1 1.000 0.250 open 0.500"
    assert formats.as_srt(SPEECH) == (
        "1\n00:00:00,500 --> 00:00:01,250\ncafé open\n\n2\n01:01:01,000 --> 01:01:01,500\nnow\n\n"
    )
    assert formats.as_vtt(SPEECH).startswith("WEBVTT\n\n00:00:00.500 --> 00:00:01.250\ncafé open\n\n")
    (segment,) = json.loads(formats.as_json(SPEECH))["segments"]
    assert (segment["start"], segment["end"], segment["text"]) == (0.5, 3661.5, "café open now")
    assert segment["words"][0] == {"word": "café", "start": 0.5, "end": 1.0, "confidence": 0.5}


def test_an_empty_result_keeps_its_line():
    assert formats.as_kaldi_text(result()) == "talk\n"
    assert formats.as_trn(result(name="take(2)")) == "(take_2_)\n"


def test_words_are_never_subtitle_markup():
    hostile = result(("<b>", 0, 1), ("-->", 1, 2), (r"{\an8}", 2, 3), ("r&d", 3, 4))
    assert formats.as_vtt(hostile).splitlines()[3] == r"&lt;b&gt; --&gt; {\an8} r&amp;d"
    assert not set("<>{}") & set(formats.as_srt(hostile).splitlines()[2])


def test_subtitles_are_short_and_lose_no_word():
    long = result(*((f"word{i}", i * 0.3, i * 0.3 + 0.3) for i in range(200)))
    cues = [cue.splitlines()[2:] for cue in formats.as_srt(long).strip().split("\n\n")]
    assert all(len(lines) <= 2 and max(map(len, lines)) <= 42 for lines in cues)
    assert " ".join(line for lines in cues for line in lines) == long.text


@given(st.integers(0, 20_000), st.integers(0, 99))
def test_stretches_cover_a_recording_and_none_is_long(length, seed):
    parts = stretches(np.random.default_rng(seed).random(length), 0.01)
    assert [frame for part in parts for frame in range(length)[part]] == list(range(length))
    assert all(part.stop - part.start <= 3600 for part in parts)


def test_a_cut_falls_in_the_pause():
    loudness = np.ones(5000)
    loudness[1500:1503] = -5  # a stop consonant is deeper than the pause, but brief
    loudness[2700:2750] = 0
    first, _ = stretches(loudness, 0.01)
    assert 2700 < first.stop < 2750
