import json
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from recog import Result, Segment, Word
from recog.results import formats


def result(*words, name="talk"):
    return Result(name, 4000.0, (Segment(tuple(Word(*word, 0.5) for word in words)),) if words else ())


def written(form, *parts):
    return "".join(formats.WRITERS[form](parts))


SPEECH = result(("café", 0.5, 1.0), ("open", 1.0, 1.25), ("now", 3661.0, 3662.5))


def test_each_format_of_a_small_result():
    assert written("text", SPEECH) == "talk café open now\n"
    assert written("trn", SPEECH) == "café open now (talk)\n"
    assert written("ctm", SPEECH).splitlines()[1] == "talk 1 1.000 0.250 open 0.500"
    assert written("srt", SPEECH) == (
        "1\n00:00:00,500 --> 00:00:01,500\ncafé open\n\n2\n01:01:01,000 --> 01:01:02,500\nnow\n\n"
    )
    assert written("vtt", SPEECH).startswith("WEBVTT\n\n00:00:00.500 --> 00:00:01.500\ncafé open\n\n")
    (segment,) = json.loads(written("json", SPEECH))["segments"]
    assert (segment["start"], segment["end"], segment["text"]) == (0.5, 3662.5, "café open now")
    assert segment["words"][0] == {"word": "café", "start": 0.5, "end": 1.0, "confidence": 0.5}


def test_an_empty_result_keeps_its_line():
    assert written("text", result()) == "talk\n"
    assert written("trn", result(name="take(2)")) == "(take_2_)\n"
    assert written("vtt", result()) == "WEBVTT\n\n"


def test_words_are_never_subtitle_markup():
    hostile = result(("<b>", 0, 1), ("-->", 1, 2), (r"{\an8}", 2, 3), ("r&d", 3, 4))
    assert written("vtt", hostile).splitlines()[3] == r"&lt;b&gt; --&gt; {\an8} r&amp;d"
    assert not set("<>{}") & set(written("srt", hostile).splitlines()[2])


@st.composite
def parts(draw):
    """A recording of one segment a part."""
    word = st.tuples(
        st.text("abc", min_size=1, max_size=14), st.sampled_from([0, 0, 0, 1, 4, 9]), st.integers(1, 9)
    )
    made, now = [], 0
    for words in draw(st.lists(st.lists(word, min_size=1, max_size=40), max_size=4)):
        timed = []
        for text, gap, length in words:
            timed.append(Word(text, (now + gap) / 10, (now := now + gap + length) / 10, 1.0))
        made.append(Result("talk", now / 10, (Segment(tuple(timed)),), finished=False))
    return [*made, Result("talk", now / 10 + 5, ())]


@given(parts(), st.sampled_from(list(formats.WRITERS)))
def test_parts_are_written_as_their_whole_is(parts, form):
    assert written(form, *parts) == written(form, Result.joined(parts))


@given(parts())
def test_subtitles_are_short_stay_long_enough_and_lose_no_word(parts):
    def seconds(clock):
        return 60 * int(clock[3:5]) + float(clock[6:].replace(",", "."))

    cues = [cue.splitlines()[1:] for cue in written("srt", *parts).split("\n\n")[:-1]]
    assert all(len(lines) <= 2 and max(map(len, lines)) <= 42 for _, *lines in cues)
    assert " ".join(line for _, *lines in cues for line in lines) == Result.joined(parts).text
    spans = [tuple(map(seconds, span.split(" --> "))) for span, *_ in cues]
    for (start, end), (following, _) in pairwise([*spans, (1e9, 0)]):
        assert start < end <= min(following, start + 6.001)
        assert end - start > 0.999 or end == following


def test_a_word_that_is_held_makes_no_longer_a_cue():
    held = Result("song", 20.0, (Segment((Word("ah", 1.0, 10.0, 1.0),)),))
    assert "00:00:01,000 --> 00:00:07,000" in "".join(formats.as_srt([held]))
