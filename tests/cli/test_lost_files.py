"""No command writes over what it reads, or over a file of the user's that it was not told to replace."""

import os
import shutil
from pathlib import Path

import pytest


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, digits, digits_model):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(digits_model, "m")
    for name in ("a/names.ogg", "a/manifest.ogg", "a/part.ogg", "v/1.1 My talk.ogg", "v/other.ogg"):
        Path(name).parent.mkdir(exist_ok=True)
        shutil.copy(digits / "train/audio/f1-00.ogg", name)
    texts = dict.fromkeys(
        ["names.txt", "words.txt", "v/other.txt", "v/other.vtt", "t.lm"], "stop\nthree\ntwo\n"
    )
    texts["g.gram"] = "#JSGF V1.0; grammar g; import <part.*>; public <a> = <b>;"
    texts["part.gram"] = "#JSGF V1.0; grammar part; public <b> = stop;"
    texts["pairs.csv"] = "one => won\n"
    texts["list.csv"] = "path,sentence\na/names.ogg,stop three two\n"
    for name, text in texts.items():
        Path(name).write_text(text)
    Path("link.csv").symlink_to("names.txt")


@pytest.mark.parametrize(
    "call",
    [
        "transcribe a/names.ogg --model m --lattices .",
        "transcribe a/names.ogg --model m --words names.txt --out .",
        "transcribe a/names.ogg --model m --grammar names.txt --out . --overwrite",
        "transcribe a/manifest.ogg --model m --format json --out m",
        "transcribe v --model m --format vtt --out v",
        "transcribe v --model m --out ./a/../v",
        "evaluate list.csv --model m --csv list.csv",
        "evaluate list.csv --model m --report a/names.ogg",
        "evaluate list.csv --model m --grammar g.gram --csv part.gram",
        "evaluate list.csv --model m --csv m/lm/words.npy",
        "score names.txt words.txt --csv link.csv",
        "score names.txt words.txt --equivalents pairs.csv --csv pairs.csv",
        "score names.txt words.txt --csv out --report out",
        "align a/names.ogg names.txt --model m --out names.txt",
        "lm build names.txt --vocabulary t.lm --out t.lm",
    ],
)
def test_a_clash_is_refused_before_anything_is_written(recog, call):
    before, done = contents(), recog(*call.split())
    assert done.exit_code == 2 and "would overwrite" in done.stderr and contents() == before


def test_what_is_meant_to_be_replaced_still_is(recog):
    for call in (
        *["transcribe a/names.ogg --model m --out out --lattices out"] * 2,
        "transcribe v --model m --out v --overwrite",
        "transcribe v --model m --format srt --out v",
        "lm convert t.lm --out t.lm",
        f"score names.txt words.txt --csv {os.devnull} --report {os.devnull}",
    ):
        assert (done := recog(*call.split())).exit_code == 0, done.stderr
    assert Path("v/other.txt").read_text() == "stop three two\n" and Path("v/1.1 My talk.srt").exists()


def test_a_name_that_is_too_long_costs_only_its_own_file(recog):
    Path("wav.scp").write_text(f"{'a' * 300} a/names.ogg\nb a/names.ogg\n")
    done = recog("transcribe", ".", "--model", "m", "--out", "out")
    assert done.exit_code == 1 and "cannot be written" in done.stderr
    assert [path.name for path in Path("out").iterdir()] == ["b.txt"]


@pytest.mark.parametrize(
    ("call", "is_refused"),
    [
        ("score names.txt words.txt --compare names.txt --compare words.txt", True),
        ("transcribe a/names.ogg --model m --format srt --format=vtt", True),
        ("lm convert t.lm -o one --out two", True),
        ("lm convert t.lm -o one --out one --quantise --quantise", False),
    ],
)
def test_an_option_is_not_dropped_in_silence(recog, call, is_refused):
    done = recog(*call.split())
    assert (done.exit_code, "more than once" in done.stderr) == (2 * is_refused, is_refused)
