"""Recordings as people have them, through `recog transcribe`. The speech is synthetic."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

DOCS = Path(__file__).parents[2] / "docs"
WORDS = (DOCS / "demo.txt").read_text().strip()
SPEECH, RATE = soundfile.read(DOCS / "demo.flac")


@pytest.fixture
def write(tmp_path):
    def write(name, samples=SPEECH, rate=RATE, subtype=None, format=None):
        soundfile.write(tmp_path / name, samples, rate, subtype, format=format)
        return tmp_path / name

    return write


@pytest.fixture
def heard(recog, tmp_path):
    """The words of each recording written so far, and the notices."""

    def heard(*options):
        done = recog("-q", "transcribe", tmp_path, "--format", "json", "--jobs", 1, *options)
        assert done.exit_code == 0, done.stderr
        results = [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]
        assert len(results) == len(list(tmp_path.iterdir()))
        return {result["id"]: result["text"] for result in results}, done.stderr

    return heard


def test_rates_channels_formats_and_levels_give_the_same_words(write, heard):
    write("22.wav", soxr.resample(SPEECH, RATE, 22050), 22050, "PCM_24", "WAVEX")
    write("44.flac", soxr.resample(np.stack([SPEECH, SPEECH], 1), RATE, 44100), 44100)
    write("opposed.wav", soxr.resample(np.stack([SPEECH, -SPEECH], 1), RATE, 48000), 48000, "FLOAT")
    write("8-bit.wav", subtype="PCM_U8")
    write("mu-law.wav", subtype="ULAW")
    write("vorbis.ogg")
    write("mp3-misnamed.wav", format="MP3")
    write("sphere.sph", format="NIST")
    write("offset.wav", SPEECH / 2 + 0.4)
    write("faint.wav", SPEECH / 10_000, subtype="FLOAT")
    write("clipped.wav", np.clip(SPEECH * 4, -1, 1))
    if shutil.which("ffmpeg"):
        path = write("aac.m4a", format="WAV")
        subprocess.run(["ffmpeg", "-v", "error", "-y", "-i", DOCS / "demo.flac", path], check=True)
    texts, notices = heard()
    assert texts == dict.fromkeys(texts, WORDS) and not notices


def test_a_channel_can_be_chosen(write, heard):
    write("call.wav", np.stack([np.zeros_like(SPEECH), SPEECH], 1))
    assert [heard("--channel", channel)[0]["call"] for channel in (0, 1)] == ["", WORDS]


def test_silence_noise_and_next_to_nothing_give_no_words(write, heard):
    noise, time = np.random.default_rng(0).normal(0, 0.05, 2 * RATE), np.arange(2 * RATE) / RATE
    sounds = {"zeros": 0 * noise, "offset": 0 * noise + 0.3, "hiss": noise, "rumble": np.cumsum(noise) / 50}
    sounds |= {"hum": np.sin(2 * np.pi * 50 * time) / 10, "short": SPEECH[20000:20100], "empty": noise[:0]}
    for name, samples in sounds.items():
        write(f"{name}.wav", samples)
    assert heard()[0] == dict.fromkeys(sounds, "")


def test_a_truncated_file_gives_its_words_and_a_warning(write, heard):
    for path in (write("a.wav"), write("b.flac")):
        os.truncate(path, path.stat().st_size // 2)
    texts, notices = heard()
    assert all(text.split()[:5] == WORDS.split()[:5] for text in texts.values())
    assert "a.wav: the audio is cut short" in notices and "b.flac: the audio is cut short" in notices


def test_telephone_audio_is_recognised_or_its_bandwidth_is_named(write, heard, digits_model):
    write("call.wav", soxr.resample(SPEECH, RATE, 8000), 8000, "ULAW")
    assert len(set(WORDS.split()) - set(heard()[0]["call"].split())) <= 2
    assert "kHz" in heard("--model", digits_model)[1]


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_piped_wav_of_unknown_length(recog, write, digits_model, clip, length):
    data = bytearray(write("a.wav", *soundfile.read(clip)).read_bytes())
    data[4:8] = data[40:44] = length.to_bytes(4, "little")
    done = recog("-q", "transcribe", "-", "--model", digits_model, stdin=bytes(data))
    assert (done.stdout, done.stderr) == ("stop three two\n", "")


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_samples_that_are_not_numbers_are_refused_by_name(recog, write, digits_model, value):
    path = write("bad.wav", np.append(SPEECH, value), subtype="FLOAT")
    for command in (["transcribe", "--model", digits_model], ["features"]):
        done = recog(*command, path)
        assert done.exit_code == 1 and "bad.wav: the audio holds NaN, infinite" in done.stderr


def test_an_untidy_folder_with_odd_names_in_the_c_locale(digits_model, clip, tmp_path):
    folder, model = tmp_path / "mes données", shutil.copytree(digits_model, tmp_path / "модель 1")
    latin_1 = os.fsdecode(b"caf\xe9.ogg")
    for name in (
        "a/1.ogg",
        "b/deep/1.OGG",
        "x.ogg",
        "x.wav",
        "zoë 長.ogg",
        latin_1,
        ".git/1.ogg",
        "a/._1.ogg",
    ):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(clip, folder / name)
    for name in ("cover.jpg", "x.txt", "a/Thumbs.db"):
        (folder / name).write_bytes(bytes(range(256)))
    os.mkfifo(folder / "pipe.wav")
    listed = tmp_path / "liste é"
    listed.mkdir()
    (listed / "wav.scp").write_text("ü ../mes données/zoë 長.ogg\n", encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "recog", "transcribe", folder, listed, "--model", model, "--format", "json"],
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    texts = {result["id"]: result["text"] for result in map(json.loads, done.stdout.decode().splitlines())}
    assert texts == dict.fromkeys(["a-1", "b-deep-1", "café", "x", "x-2", "zoë_長", "ü"], "stop three two")
