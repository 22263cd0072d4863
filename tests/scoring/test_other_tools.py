"""What other recognisers and publishers write."""

import json
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from recog.base.errors import InputError
from recog.scoring import captions
from recog.scoring.formats import Source, detect, read_manifest
from recog.scoring.normalise import Normalisation, Normaliser

STM = "Rec A ann 0.0 2.0 go on\nrec B bob 0.0 2.0 stop now\n"


@pytest.fixture
def run(recog, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(reference, hypothesis, *options):
        for name, text in (("said", reference), ("heard", hypothesis)):
            if text is not None:
                Path(name).write_text(text, encoding="utf-8")
        done = recog("-q", "score", "said", "heard", "--json", *options)
        assert done.exit_code == 0, done.stderr
        figures = json.loads(done.stdout)
        return figures["errors"], figures["words"], done.stderr

    return run


def cues(*texts):
    return "".join(f"00:0{n}.000 --> 00:0{n + 1}.000\n{text}\n\n" for n, text in enumerate(texts))


@pytest.mark.parametrize(
    "hypothesis",
    [
        json.dumps({"text": " go on stop now", "segments": [{"id": 0, "text": " go on"}]}, indent=2),
        json.dumps({"segments": [{"text": "go on"}, {"text": "stop now"}]}),
        json.dumps({"model": {}, "transcription": [{"text": " go on [BLANK_AUDIO]"}, {"text": "stop now"}]}),
        '{\n  "partial" : "go"\n}\n{\n  "text" : "go on"\n}\n{\n  "text" : "stop now"\n}\n',
        "start\tend\ttext\n0\t900\tgo on\n900\t1000\t\n1000\t2000\tstop now\n",
        "Detected language: English\n[00:00.000 --> 00:01.000]  go on\n[00:01.000 --> 00:02.000]  stop now\n",
        'A talk\n"Text","Start","End"\n"go on",0,"1,000"\nstop now,"1,000","2,000"\n',
        json.dumps([{"id": 0, "start": 0, "text": "go on"}, {"id": 1, "text": "stop now"}], indent=1),
        "[00:00.000 --> 00:01.000] [SPEAKER_00]: go on stop now\n",
        cues("[SPEAKER_00]: go on", "[SPEAKER_01]: stop now"),
        "[0.00s -> 1.00s] go on\n[1.00s -> 2.00s] stop now\n",
        "WEBVTT\n\n" + cues(" \ngo on", "go on\n ", "go on\nstop", "stop\nnow"),
        cues("go", "go on", "go on\nstop", "stop now"),
        "\u202bgo\u202c o\u00adn \u200b stop\u200f now\n",
    ],
)
def test_one_recordings_words(run, hypothesis):
    assert run("go on stop now\n", hypothesis) == run(hypothesis, "go on stop now\n") == (0, 4, "")


@pytest.mark.parametrize(
    ("reference", "hypothesis"),
    [
        ("no no no way\n", cues("no", "no", "no way")),
        ("<s> go on </s> (a_1)\n<S> stop now </S> (a_2)\n", "go on (A_1)\nstop <sil> now (a_2)\n"),
        ("a_1 go on\na_2 stop now\n", "wavs/a_2.wav stop now\nwavs/a_1.wav go on\n"),
        (STM, "REC 1 0.0 1 go\nREC 1 1.0 1 on\nrec b 0.0 1 stop\nrec b 1.0 1 now\n"),
        ("a_1|Go 1|go on\na_2|stop now|\n", "a_2 stop now\na_1 go on\n"),
        ("path,sentence\nclips/a.mp3,go on\nclips/b.mp3,stop now\n", "go on (a)\nstop now (b)\n"),
        (
            "path,text,start,end\nrec.wav,go on,0,2\nrec.wav,stop now,2,4\n",
            "".join(f"rec 1 {n}.0 1 {word}\n" for n, word in enumerate(["go", "on", "stop", "now"])),
        ),
        ("go on " + "{" * 30 + "stop" + "}" * 30 + " now (a_1)\n", "go on stop now (a_1)\n"),
    ],
)
def test_pairs_that_agree(run, reference, hypothesis):
    assert run(reference, hypothesis) == (0, 4, "")


def test_ids_that_differ_only_in_case_stay_apart_and_joiners_count(run):
    assert run("a1 go\nA1 stop\n", "A1 stop\na1 go\n")[:2] == (0, 2)
    assert run("می\u200cروم\n", "میروم\n")[:2] == (1, 1)


def test_ctm_alternatives(run):
    block = (
        "r A * * <ALT_BEGIN>\nr A 1 .5 {}\nr A 1.5 .5 right\nr A * * <ALT>\nr A 1 1 @\nr A * * <ALT_END>\n"
    )
    assert run("r A s 0.0 3.0 go all right\n", "r A 0 1 go\n" + block.format("all"))[:2] == (0, 3)
    assert run("r A s 0.0 3.0 go\n", "r A 0 1 go\n" + block.format("all"))[:2] == (0, 1)
    assert run("r A s 0.0 3.0 go all right\n", "r A 0 1 go\n" + block.format("or"))[:2] == (1, 3)


def test_nemos_predictions_and_a_folder_of_outputs(run):
    row = json.dumps({"audio_filepath": "a.wav", "text": "go on", "pred_text": "go in"})
    assert run(row, row)[:2] == (1, 2)
    Path("heard").unlink()
    Path("heard").mkdir()
    Path("heard/a.json").write_text('{"text": "go"}')
    assert run(row, None)[:2] == (1, 2)


def test_english_spellings_are_equated_and_nothing_else(run):
    said = "u1 DOCTOR LEE WILL NOT ANALYSE TWO THOUSAND AND FIVE COLOURS\n"
    heard = "u1 Dr. Lee won’t analyze 2,005 colors.\n"
    assert "--normalise english" in run(said, heard)[2]
    assert run(said, heard, "--normalise", "english") == (0, 7, "")
    assert run(said, heard.replace("2,005", "2,006"), "--normalise", "english")[:2] == (1, 7)


@pytest.mark.parametrize(
    ("spellings", "words"),
    [
        (["cannot", "can't", "can not"], "can not"),
        (["OK", "O.K.", "okay"], "okay"),
        (["a hundred", "100", "one hundred"], "100"),
        (["A thousand and five", "1,005"], "1005"),
        (["a hundred dollar bill", "a $100 bill"], "$100 bill"),
        (["a 1984 book"], "a 1984 book"),
        (["go (and quickly) home [noise]"], "go and quickly home"),
    ],
)
def test_english_spellings(spellings, words):
    normalise = Normaliser(Normalisation(english=True))
    assert {" ".join(normalise(each.split())) for each in spellings} == {words}


@pytest.mark.parametrize(
    ("reference", "hypothesis", "hint"),
    [
        ("今日は晴れです\n", "今日 は 雨 です\n", "--cer"),
        ("go on now\n", "Go on, now.\n", "--strip-punctuation"),
        ("go on now\n", "0:01 0:02 go 0:02 0:03 on 0:03 0:04 now\n", "--hyp-format"),
        ("", "go on\n", "the reference has no words"),
    ],
)
def test_a_mismatch_gets_a_hint(run, reference, hypothesis, hint):
    assert hint in run(reference, hypothesis)[2]


def test_the_summary_says_what_was_left_out_or_cannot_be_tested(run, recog):
    run("<s> go on </s> (a_1)\n", "go in (a_1)\n")
    summary = recog("score", "said", "heard", "--compare", "said").stdout
    assert "Left out       <s> </s>" in summary and "one sentence cannot be tested" in summary


@given(
    st.lists(st.lists(st.sampled_from("abc"), min_size=1, max_size=3).map(" ".join), min_size=3, max_size=4)
)
def test_a_line_that_rolls_up_counts_once_even_if_it_is_said_again(said):
    shown = [f" \n{said[0]}"]
    for before, line in pairwise(said):
        shown += [f"{before}\n ", f"{before}\n{line}"]
    lines = [line.strip() for line in cues(*shown).split("\n")]
    assert captions.spoken_words(lines, False) == " ".join(said).split()


PIECES = [
    *(
        "r A * * <ALT_BEGIN>",
        "r A * * <ALT>",
        "r A * * <ALT_END>",
        "r A 0.5 1 a",
        "r A 1 1 @",
        "WEBVTT",
        "NOTE",
    ),
    *(
        "start\tend\ttext",
        "0\t1\ta",
        "[0:01.0 --> 0:02.0] a",
        "0:01.0 --> 0:02.0",
        "a_1|b",
        "path,text",
        "",
        "1",
    ),
    *(
        '{"text": 1}',
        '{"segments": [1]}',
        '{"text": "a"}',
        "{",
        "[]",
        '{"audio": 1}',
        'File type = "ooTextFile"',
    ),
]


@given(st.lists(st.sampled_from(PIECES), max_size=6))
def test_any_file_is_read_or_refused(tmp_path_factory, lines):
    (path := tmp_path_factory.getbasetemp() / "any").write_text("\n".join(lines))
    source = Source(path)
    try:
        assert (read_manifest(source, True) or source.read(detect(source) or "plain")).format
    except InputError as error:
        assert error.path == path


NUMBERS = (
    "one twenty hundred million point oh double and a half minus dollars cents first 1 007 1.5 $ £2 . % ² ٣"
)


@given(st.lists(st.sampled_from([*NUMBERS.split(), "9" * 5000]), max_size=6))
def test_the_english_normaliser_takes_any_words(words):
    assert all(word.split() == [word] for word in Normaliser(Normalisation(english=True))(words))
