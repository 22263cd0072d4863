"""Corpora laid out as their publishers write them."""

import gzip
import json
import logging
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from recog.base.errors import InputError
from recog.corpus import read_corpus, read_inputs
from recog.corpus.manifests import read_manifest
from recog.corpus.textgrid import parse_turns

RAMP = np.linspace(-0.5, 0.5, 16000, dtype=np.float32)
AUDIO = None


@pytest.fixture
def make(tmp_path, caplog):
    caplog.set_level(logging.INFO, "recog")

    def make(files):
        for name, text in files.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            if text is AUDIO:
                soundfile.write(path, np.column_stack([RAMP, RAMP / 2]), 16000, format="WAV")
            else:
                path.write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
        return tmp_path

    return make


def listed(path, **options):
    return [(u.id, u.speaker, " ".join(u.words)) for u in read_corpus(path, **options)]


def lines(*rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def grid(**tiers):
    """In Praat's short format."""
    text = f'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n1\n<exists>\n{len(tiers)}\n'
    for name, intervals in tiers.items():
        text += f'"IntervalTier"\n"{name}"\n0\n1\n{len(intervals)}\n'
        text += "".join(f'{start}\n{end}\n"{label}"\n' for start, end, label in intervals)
    return text


def test_common_voice_says_which_split_and_counts_absent_clips(make, caplog):
    head = "client_id\tpath\tsentence\tup_votes\n"
    tables = {
        "en/train.tsv": head
        + 'c1\ta.mp3\t"Go on.\t2\nc2\tgone.mp3\tLost.\t2\nc2\tb.mp3\tSay "no", then.\t3\n',
        "en/test.tsv": head + "c3\tc.mp3\tStop.\t2\n",
        "en/invalidated.tsv": head + "c4\ta.mp3\tWrong.\t0\n",
        "en/clip_durations.tsv": "clip\tduration[ms]\na.mp3\t1000\n",
    }
    root = make(tables | {f"en/clips/{name}.mp3": AUDIO for name in "abc"})
    assert listed(root) == [("a", "c1", '"Go on.'), ("b", "c2", 'Say "no", then.')]
    assert "train.tsv. To use another split (test.tsv" in caplog.text and "1 of 3 rows" in caplog.text
    assert listed(root / "en", split="test") == listed(root / "en" / "test.tsv") == [("c", "c3", "Stop.")]
    assert [u.id for u in read_inputs([root / "en" / "test.tsv"])] == ["c"]
    assert [u.id for u in read_inputs([root / "en"])] == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("name", "text", "speakers"),
    [
        ("metadata.csv", 'a|Room 2, "left|Room two, "left\nb|No.|\n', (None, None)),
        ("metadata.csv", 'a|Room two, "left\r\nb|No.\r\n', (None, None)),
        ("metadata.csv", 'wavs/a.wav|7|Room two, "left\nwavs/b.wav|8|No.\n', ("7", "8")),
        ("list.csv", 'Path,Sentence\nwavs/a.wav,"Room two,\n""left"\n,\nwavs/b.wav,No.\n', (None, None)),
        ("metadata.csv", 'My book\n a |Room two, "left||\nb|No.||\n', (None, None)),
        ("list.csv", 'a.wav,"Room two, ""left"\nb.wav,No.\n', (None, None)),
        ("list.csv", 'My clips\nSpeaker;Text;File name\nx;"Room two, ""left";a\ny;No.;b\n', ("x", "y")),
        ("list.tsv", 'wavs\\a.wav\t"Room two, ""left"\nwavs\\b.wav\tNo.\n', (None, None)),
        (
            "manifest.json",
            lines(
                {"audio_filepath": "/elsewhere/wavs/a.wav", "duration": 0.4, "text": 'Room two, "left'},
                {"audio_filepath": "wavs/b.wav", "text": "No.", "speaker": 0},
            ),
            (None, "0"),
        ),
    ],
)
def test_lists_of_paths_and_sentences(make, name, text, speakers):
    root = make({name: text, "wavs/a.wav": AUDIO, "wavs/b.wav": AUDIO, "notes.json": '{"a": 1}'})
    assert (
        listed(root)
        == listed(root / name)
        == [("a", speakers[0], 'Room two, "left'), ("b", speakers[1], "No.")]
    )
    assert len(read_corpus(root)[0].read(16000)) == 16000


def test_an_absent_recording_is_not_taken_from_another_folder(make):
    rows = lines(*({"audio_filepath": f"/data/{who}/1.wav", "text": who} for who in ("ann", "bob")))
    assert listed(make({"all.jsonl": rows, "ann/1.wav": AUDIO})) == [("ann-1", None, "ann")]


def test_nemo_offsets(make):
    rows = ({"audio_filepath": "r.wav", "offset": at, "duration": 0.25, "text": "x"} for at in (0, 0.5))
    _, second = read_corpus(make({"m.jsonl": lines(*rows), "r.wav": AUDIO}))
    np.testing.assert_allclose(second.read(16000, 0), RAMP[8000:12000], atol=1e-4)
    assert second.ctm_place() == ("r", "1", 0.5)


@pytest.mark.parametrize("as_cuts", [True, False])
def test_lhotse(make, as_cuts):
    recording = {"id": "r", "sources": [{"type": "file", "channels": [0, 1], "source": "audio/r.wav"}]}
    said = {"id": "s", "recording_id": "r", "duration": 0.25, "channel": 1, "text": "a b", "speaker": "ann"}
    cut = {"id": "c", "start": 0.4, "duration": 0.6, "supervisions": [said | {"start": 0.1}]}
    files = {"x_cuts_dev.jsonl.gz": lines(cut | {"recording": recording})}
    if not as_cuts:
        files = {"x_recordings_dev.jsonl.gz": lines(recording)}
        files["x_supervisions_dev.jsonl.gz"] = lines(said | {"start": 0.5})
    root = make(files | {"audio/r.wav": AUDIO})
    assert listed(root) == [("s", "ann", "a b")]
    np.testing.assert_allclose(read_corpus(root)[0].read(16000), RAMP[8000:12000] / 2, atol=1e-4)


def test_a_command_in_a_manifest_needs_leave(make):
    recording = {"id": "r", "sources": [{"type": "command", "channels": [0], "source": "true"}]}
    said = {"id": "s", "recording_id": "r", "start": 0, "duration": 1, "text": "a"}
    root = make({"cuts.jsonl": lines({"start": 0, "supervisions": [said], "recording": recording})})
    with pytest.raises(InputError, match="--allow-commands"):
        read_corpus(root)


def test_vctk_takes_one_microphone(make):
    audio = {f"wav48_silence_trimmed/p1/p1_001_mic{n}.flac": AUDIO for n in (1, 2)}
    root = make(audio | {"txt/p1/p1_001.txt": "Call her.\n", "speaker-info.txt": "ID AGE"})
    assert listed(root) == [("p1_001_mic1", "p1", "Call her.")]


def test_libritts_takes_the_text_that_is_spelt_out(make):
    files = {}
    for split, name in (("train-clean-100", "19_198_0_1"), ("dev-clean", "84_121_0_1")):
        stem = f"{split}/{name[:2]}/1/{name}"
        files |= {f"{stem}.wav": AUDIO, f"{stem}.original.txt": "Act 2", f"{stem}.normalized.txt": "Act two"}
    assert listed(make(files)) == [("19_198_0_1", "19", "Act two")]
    assert listed(make(files), split="test") == [("84_121_0_1", "84", "Act two")]


def test_timit_has_offsets_speakers_and_halves(make, caplog):
    files = {}
    for stem in ("TRAIN/DR1/FAA0/SA1", "TEST/DR2/MBB0/SA1"):
        files |= {f"{stem}.WAV": AUDIO, f"{stem}.WAV.wav": AUDIO, f"{stem}.TXT": "0 16000 She had 2 suits.\n"}
        files[f"{stem}.WRD"] = "3050 5723 she\n"
    assert listed(make(files), split="test") == [("TEST-DR2-MBB0-SA1", "MBB0", "She had 2 suits.")]
    assert "another split (TRAIN)" in caplog.text


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ("0 1300000 sil\n1300000 2100000 hh -312.5\n", "plain"),
        ("0.100000\t0.400000\tmusic\n", "plain"),
        ("#\n0.2200 125 pau\n0.3100 125 dh\n", "plain"),
        ("0.100000\t0.400000\tgo on\n0.500000\t0.900000\tand stop\n", "go on and stop"),
        ("1 2000 3\n0 400\n", "1 2000 3 0 400"),
        ("7 500 people came\n", "7 500 people came"),
    ],
)
def test_time_marks_are_not_words(make, labels, words):
    assert listed(make({"a.wav": AUDIO, "a.lab": labels, "a.txt": "plain"})) == [("a", None, words)]


def test_textgrids_give_turns_and_speakers(make):
    talk = grid(ann=[(0, 0.5, 'say ""hi""'), (0.5, 1, "")], bob=[(0.25, 1, "no")], notes=[(0, 1, "noisy")])
    aligned = grid(words=[(0, 0.1, ""), (0.1, 0.5, "go"), (0.5, 0.9, "on")], phones=[(0.1, 0.3, "G")])
    root = make({"a.wav": AUDIO, "a.TextGrid": talk, "b.wav": AUDIO, "b.TextGrid": aligned})
    assert listed(root) == [("a-0001", "ann", 'say "hi"'), ("a-0002", "bob", "no"), ("b", None, "go on")]
    assert len(read_corpus(root)[1].read(16000)) == 12000
    assert [u.id for u in read_inputs([root])] == ["a", "b"]


@pytest.mark.parametrize("name", ["segment", "Segments", "phn", "phon", "translation", "ann - gloss", "POS"])
def test_a_tier_of_annotation_is_no_speaker(name):
    text = grid(word=[(0, 0.5, "a"), (0.5, 1, "cat")], **{name: [(0, 0.5, "k"), (0.5, 1, "un chat")]})
    assert parse_turns(text, Path("a")) == [(0, 1, None, "a cat")]


def test_segments_serve_alone_if_they_are_phrases():
    assert parse_turns(grid(segments=[(0, 1, "a cat")]), Path("a")) == [(0, 1, None, "a cat")]
    assert parse_turns(grid(segments=[(0, 1, "k")]), Path("a")) == []


@pytest.mark.parametrize(
    ("ending", "text", "taken"),
    [(".normalized.txt", "go", 1), (".wrd", "0 4000 go", 1), (".trans.txt", "{} go", 2), (".lab", "go", 2)],
)
def test_splits_are_found_inside_wrappers(make, caplog, ending, text, taken):
    files = {"README": "x"}
    for split, name in (("train-clean", "a"), ("test-clean", "b")):
        stem = f"data/raw/corpus/{split}/1/{name}"
        files |= {f"{stem}.wav": AUDIO, stem + ending: text.format(name)}
    assert [u.id for u in read_corpus(make(files))] == ["a", "b"][:taken]
    assert ("another split (test-clean)" if taken == 1 else "using every split") in caplog.text


def test_common_voices_languages_are_named(make):
    files = {f"cv/{each}/test.tsv": "path\tsentence\na.mp3\tgo\n" for each in ("de", "en")}
    with pytest.raises(InputError, match=r"several folders \(de.*en\)"):
        read_corpus(make(files | {f"cv/{each}/clips/a.mp3": AUDIO for each in ("de", "en")}))


@pytest.mark.parametrize(
    ("columns", "cells", "span"),
    [
        ("start,stop", "0.25,0.75", (0.25, 0.75)),
        ("Start time,end_time", "0.25,0.75", (0.25, 0.75)),
        ("duration,start,end", "60,0.25,0.75", (0.25, 0.75)),
        ("duration,start,stop", "0.5,4000,12000", (0.25, 0.75)),
        ("duration,start,stop", "0.33,22050,36750", (0.5, 36750 / 44100)),
        ("duration,start,end", "0.5,250,750", (0.25, 0.75)),
        ("duration,start,stop", "1.0,0,0", (0, None)),
    ],
)
def test_times_under_other_names_and_in_other_units(make, columns, cells, span):
    (utterance,) = read_corpus(make({"l.csv": f"ID,wav,{columns},wrd\nu,a.wav,{cells},go\n", "a.wav": AUDIO}))
    assert (utterance.start_seconds, utterance.end_seconds) == span


def test_ctm_places_of_a_kaldi_folder(make):
    files = {"wav.scp": "r-B r.wav", "segments": "u r-B 0.5 1", "reco2file_and_channel": "r-B r B"}
    (utterance,) = read_inputs([make(files | {"r.wav": AUDIO})])
    assert utterance.ctm_place() == ("r", "B", 0.5) and utterance.ctm_place(0) == ("r", "1", 0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('path,text\na.wav,"never closed\na.wav,b\n', "list.csv:2: a quotation mark"),
        ("text,path\nx, y,a.wav\n", "list.csv:2: this row has 3 cells"),
        ("path,text,start\na.wav,x,soon\n", "list.csv:2: 'soon' is not a time"),
        ("wav,wrd,duration,start,stop\na.wav,x,1,0,4000\n", "list.csv:2: this row's times do not fit"),
        ("path,text\ngone.wav,x\n", "none of the 1 recordings is there"),
        ('{"audio": "a.wav", "text": "x"}\n{"audio": \n', "list.csv:2: this is not valid JSON"),
        ("path,mood\na.wav,x\nb.wav,y\n", "list.csv:1: this header lacks a column"),
        ('path\ttext\tage\na.wav\t"go\non"\t3\n', "list.csv:2: a cell runs on"),
        ("who,what\nann,x\n", "nor a list of recordings"),
    ],
)
def test_bad_lists_are_named(make, text, message):
    with pytest.raises(InputError, match=message):
        read_corpus(make({"list.csv": text, "a.wav": AUDIO}) / "list.csv")


SENTENCES = st.lists(st.text("ab,;|\"' é", min_size=1).filter(str.strip), min_size=1, max_size=4)


@given(SENTENCES, st.sampled_from(",;"))
def test_any_quoted_sentence_comes_back(sentences, mark):
    quoted = [f'{n}.wav{mark}"{each.replace(chr(34), 2 * chr(34))}"' for n, each in enumerate(sentences)]
    utterances = read_manifest(Path("absent/list.csv"), [f"path{mark}text", *quoted], False)
    assert [u.words for u in utterances] == [tuple(each.split()) for each in sentences]


KEYS = (
    "id audio text start end duration offset supervisions recording recording_id sources type channels source"
)
VALUES = st.recursive(
    st.sampled_from([None, 0, -1, 1.5, 10**400, float("nan"), "", "a.wav", "file", "\0", "/", "\udc80"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS.split()), inner),
)
PIECES = ["path", "text", "start", "a.wav", "a_1", "1", '"', ",", ";", "|", "\t", "\n", " ", "{", "[", "/"]


@given(
    st.lists(st.sampled_from(PIECES)).map("".join)
    | st.lists(st.dictionaries(st.sampled_from(KEYS.split()), VALUES, min_size=3)).map(lambda r: lines(*r))
)
def test_any_manifest_is_read_or_refused(text):
    try:
        utterances = read_manifest(Path("absent/metadata.csv"), text.split("\n"), False) or []
    except InputError as error:
        assert error.line
        return
    assert len({u.id for u in utterances}) == len(utterances)
    assert all(u.id.split() == [u.id] and u.start_seconds >= 0 for u in utterances)


@given(st.integers(0, 150), st.integers(0, 9), st.sampled_from(["", '"', "\n", "-1", "nan", "IntervalTier"]))
def test_any_textgrid_is_read_or_refused(place, length, filling):
    text = grid(ann=[(0, 0.5, "a b"), (0.5, 1, "c")], words=[(0, 1, "d")])
    try:
        turns = parse_turns(text[:place] + filling + text[place + length :], Path("a.TextGrid"))
    except InputError:
        return
    assert all(0 <= turn.start_seconds <= turn.end_seconds and turn.text for turn in turns)
