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
    texts |= dict.fromkeys(["v/other.TextGrid", "vctk/txt/p1/p1_001.txt", "kept/part.srt"], "stop\n")
    texts |= dict.fromkeys(["timit/TRAIN/F0/SA1.PHN", "timit/TEST/M0/SA1.TXT"], "0 16000 stop\n")
    for name in ("cv/train.tsv", "cv/test.tsv", "cv/clip_durations.tsv", "l/train.tsv", "l/test.tsv"):
        texts[name] = "path\tsentence\nc.ogg\tstop\n"
    arpa = "\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 stop\n\n\\end\\\n"
    texts |= dict.fromkeys(["a.arpa", "b.arpa"], arpa)
    for name in ("cv/clips/c", "l/c", "vctk/wav48/p1/p1_001", "timit/TRAIN/F0/SA1", "timit/TEST/M0/SA1"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy("a/names.ogg", f"{name}.ogg")
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    Path("kept/other.txt").symlink_to("../v/other.txt")
    Path("kept/other.json").symlink_to("../v/other.vtt")
    Path("a/part.srt").symlink_to("../kept/part.srt")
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
        "transcribe v/other.ogg --model m --out kept",
        "transcribe v/other.ogg --model m --format json --out kept",
        "transcribe a/part.ogg --model m --format srt --out kept",
        "align v/other.ogg v/other.txt --model m --out v/other.TextGrid",
        "align v/other.ogg v/other.txt --model m --out v/other.txt --overwrite",
        "score cv names.txt --csv cv/train.tsv",
        "score cv/test.tsv names.txt --csv cv/clip_durations.tsv",
        "score l names.txt --csv l/train.tsv",
        "score timit names.txt --csv timit/TRAIN/F0/SA1.PHN",
        "transcribe vctk --model m --out vctk/txt/p1",
        "lm convert t.lm --out t.lm",
        "lm prune t.lm --max-ngrams 9 --out t.lm",
        "lm mix t.lm a.arpa --out t.lm",
        "lm mix a.arpa b.arpa --out b.arpa",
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
        *["transcribe vctk --model m --out vctk/txt/heard"] * 2,
        *["evaluate cv --model m --csv cv/errors.csv"] * 2,
        "align v/other.ogg v/other.txt --model m --out v/other.TextGrid --overwrite",
        "lm convert a.arpa --out a.arpa",
        "lm mix a.arpa b.arpa --out a.arpa",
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
