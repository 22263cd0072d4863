import io
import os
import shutil
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
import soundfile

from recog.base.errors import InputError, SettingsError
from recog.frontend.audio import Conformer, conform, read_audio, stream_audio

RATE = 16000
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")


def chord(rate=RATE, seconds=2.0):
    """The same sound at any rate, so that resampling has an exact answer."""
    time = np.arange(round(rate * seconds)) / rate
    tones = sum(np.sin(2 * np.pi * hz * time) for hz in (217, 941, 2503))
    return 0.25 * tones * np.sin(np.pi * time / seconds) ** 2


def snr_db(samples, expected):
    return 10 * np.log10(np.sum(expected**2) / (np.sum((samples[: len(expected)] - expected) ** 2) + 1e-30))


def encoded(samples, rate=RATE, format="WAV", subtype=None):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=format)
    return file.getvalue()


def through_ffmpeg(*arguments, samples=None):
    command = ["ffmpeg", "-v", "error", "-i", "-", *map(str, arguments)]
    wav = encoded(chord() if samples is None else samples)
    return subprocess.run(command, input=wav, capture_output=True, check=True).stdout


class Pipe(io.RawIOBase):
    """Cannot seek, and hands over a few bytes at a time."""

    def __init__(self, data):
        self._data = io.BytesIO(data)

    def read(self, size=-1):
        return self._data.read(min(size, 777))


@pytest.mark.parametrize(
    ("format", "subtype", "least_snr_db"),
    [
        *[("WAV", subtype, 70) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
        *[("WAV", subtype, 25) for subtype in ("PCM_U8", "ULAW", "ALAW")],
        ("WAV", "IMA_ADPCM", 20),
        *[("WAVEX", subtype, 70) for subtype in ("PCM_24", "FLOAT")],
        *[(format, "PCM_16", 70) for format in ("FLAC", "NIST", "AIFF", "RF64", "W64", "AU")],
        ("OGG", "VORBIS", 15),
        ("OGG", "OPUS", 15),
        ("MP3", None, 15),
    ],
)
def test_every_format_is_read_whatever_its_name(tmp_path, caplog, format, subtype, least_snr_db):
    data = encoded(chord(seconds=5), format=format, subtype=subtype)
    (path := tmp_path / "é x.raw").write_bytes(data)
    samples = read_audio(path, RATE)
    assert samples.dtype == np.float32
    assert snr_db(samples, chord(seconds=5)) > least_snr_db
    assert np.array_equal(read_audio(Pipe(data), RATE), samples)
    part = read_audio(path, RATE, start_seconds=4.25, end_seconds=4.75)
    assert np.array_equal(part, samples[68000:76000])
    assert not caplog.records


@pytest.mark.parametrize("rate", [8000, 22050, 44100, 48000])
def test_resampling_keeps_length_and_phase(rate):
    samples = read_audio(io.BytesIO(encoded(np.stack([chord(rate)] * 2, 1), rate)), RATE)
    assert len(samples) == 2 * RATE
    assert snr_db(samples, chord()) > 60


def test_channels_are_mixed_or_chosen():
    left, right = chord(), np.random.default_rng(0).normal(0, 0.1, 2 * RATE)
    data = encoded(np.stack([left, right], 1))
    assert snr_db(read_audio(io.BytesIO(data), RATE), (left + right) / 2) > 60
    assert snr_db(read_audio(io.BytesIO(data), RATE, channel=1), right) > 60
    with pytest.raises(InputError, match="no channel 2"):
        read_audio(io.BytesIO(data), RATE, channel=2)


def test_opposite_channels_do_not_cancel():
    assert snr_db(read_audio(io.BytesIO(encoded(np.stack([chord(), -chord()], 1))), RATE), chord()) > 60


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
@pytest.mark.parametrize("source", [Pipe, io.BytesIO])
def test_wav_of_unknown_length_is_read_to_the_end(caplog, length, source):
    data = bytearray(encoded(chord()))
    data[4:8] = data[40:44] = length.to_bytes(4, "little")
    assert snr_db(read_audio(source(data), RATE), chord()) > 70
    assert not caplog.records


def test_wav_metadata_is_not_taken_for_sound():
    data, note = encoded(chord()), b"LIST\x05\0\0\0hello\0"
    samples = read_audio(io.BytesIO(data[:36] + note + data[36:] + note), RATE)
    assert np.array_equal(samples, read_audio(io.BytesIO(data), RATE))


def test_wav_headers_that_bend_the_rules(caplog):
    data, wide = encoded(chord()), bytearray(encoded(chord(), subtype="PCM_32"))
    wide[34] = 24
    unpadded = data[:36] + b"LIST\x05\0\0\0hello" + data[36:]
    for bent in (wide, unpadded, data + bytes(500), data + b"LIST\0\x20\0\0" + bytes(0x2000)):
        samples = read_audio(Pipe(bent), RATE)
        assert len(samples) == 2 * RATE and snr_db(samples, chord()) > 70
    assert len(read_audio(io.BytesIO(data[:40] + bytes(4) + b"LIST\x04\0\0\0INFO"), RATE)) == 0
    assert not caplog.records


@pytest.mark.parametrize("source", [Pipe, io.BytesIO])
def test_wav_that_is_longer_than_it_says(caplog, source):
    data = encoded(chord())
    assert (
        snr_db(read_audio(source(data[:40] + (8000).to_bytes(4, "little") + data[44:]), RATE), chord()) > 70
    )
    assert "past the 0.25 s in its header" in caplog.text
    assert len(read_audio(source(data + data), RATE)) == 2 * RATE
    assert "a second WAV file follows at 2.00 s" in caplog.text


@pytest.mark.parametrize("length", [0, 0xFFFFFFFF])
def test_compressed_wav_of_unknown_length(caplog, length):
    data = bytearray(encoded(chord(), subtype="IMA_ADPCM"))
    at = data.index(b"data") + 4
    data[at : at + 4] = length.to_bytes(4, "little")
    assert snr_db(read_audio(Pipe(data), RATE), chord()) > 20
    assert not caplog.records


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_standard_input_gives_audio_as_it_arrives(monkeypatch, rate):
    reading, writing = os.pipe()
    with os.fdopen(reading) as source, os.fdopen(writing, "wb", buffering=0) as sink:
        monkeypatch.setattr(sys, "stdin", source)
        sink.write(encoded(chord(rate), rate)[:40] + bytes(4) + bytes(rate))  # half a second
        give_up = threading.Timer(30, sink.close)
        give_up.start()
        chunks, lengths = stream_audio("-", RATE), []
        while sum(lengths) < 0.38 * RATE:
            lengths.append(len(next(chunks)))
        give_up.cancel()
        assert max(lengths) <= 0.11 * RATE and not sink.closed


@pytest.mark.parametrize("format", ["WAV", "FLAC", "MP3", "OGG", "NIST", "AIFF", "AU", "W64", "RF64"])
def test_a_truncated_file_gives_what_is_there(tmp_path, caplog, format):
    data = encoded(np.random.default_rng(0).normal(0, 0.1, 10 * RATE), format=format)
    whole = read_audio(io.BytesIO(data), RATE)
    (path := tmp_path / "cut").write_bytes(data[: len(data) * 7 // 10 + 1])
    part = read_audio(path, RATE)
    assert 0.55 < len(part) / len(whole) < 0.75
    assert np.allclose(part, whole[: len(part)], atol=1e-6)
    assert "cut short" in caplog.text


@pytest.mark.parametrize("count", [0, 1])
def test_next_to_no_audio(count):
    assert len(read_audio(io.BytesIO(encoded(np.zeros(count), 48000)), RATE)) == 0


@needs_ffmpeg
def test_flac_of_unknown_length(caplog):
    assert snr_db(read_audio(Pipe(through_ffmpeg("-f", "flac", "-")), RATE), chord()) > 70
    assert not caplog.records


@needs_ffmpeg
@pytest.mark.parametrize("without", ["av", "ffmpeg"])
def test_m4a_needs_only_one_of_pyav_and_ffmpeg(tmp_path, monkeypatch, without):
    through_ffmpeg("-ar", 44100, "-ac", 2, path := tmp_path / "a.m4a")
    if without == "av":
        monkeypatch.setitem(sys.modules, "av", None)
    else:
        monkeypatch.setenv("PATH", "")
    for source in (path, Pipe(path.read_bytes())):
        assert np.corrcoef(read_audio(source, RATE)[: 2 * RATE], chord())[0, 1] > 0.99
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="pip install av"):
        read_audio(path, RATE)


@needs_ffmpeg
def test_an_mp3_without_a_true_length_is_read_to_the_end(monkeypatch, caplog):
    loud_then_quiet = np.append(np.random.default_rng(0).normal(0, 0.2, RATE), np.zeros(4 * RATE))
    headerless = through_ffmpeg("-q:a", 2, "-write_xing", 0, "-f", "mp3", "-", samples=loud_then_quiet)
    joined = encoded(chord(seconds=2.5), format="MP3")
    joined += through_ffmpeg("-f", "mp3", "-", samples=chord(seconds=2.5))
    for data in (headerless, joined):
        assert len(read_audio(io.BytesIO(data), RATE)) == pytest.approx(5 * RATE, rel=0.06)
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.setenv("PATH", "")
    assert len(read_audio(io.BytesIO(joined), RATE)) and "its end may be lost" in caplog.text


@needs_ffmpeg
@pytest.mark.parametrize("form", ["adts", "mp3"])
def test_a_change_of_rate_and_channels_midway_keeps_the_speed(form):
    first = through_ffmpeg("-ar", 44100, "-f", form, "-")
    samples = read_audio(io.BytesIO(first + through_ffmpeg("-ar", 22050, "-ac", 2, "-f", form, "-")), RATE)
    assert len(samples) == pytest.approx(4.1 * RATE, rel=0.03)
    assert np.abs(np.fft.rfft(samples[-RATE:]))[2000:].argmax() + 2000 == 2503


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_joined_ogg_files_are_read_to_the_end(subtype):
    data = b"".join(encoded(chord(), format="OGG", subtype=subtype) for _ in range(2))
    assert len(read_audio(io.BytesIO(data), RATE)) == pytest.approx(4 * RATE, rel=0.03)


@needs_ffmpeg
@pytest.mark.parametrize("options", [("a.webm",), ("-movflags", "faststart", "a.m4a")], ids=["webm", "m4a"])
def test_truncated_media_give_what_is_there(tmp_path, caplog, options):
    through_ffmpeg(*options[:-1], path := tmp_path / options[-1])
    assert len(read_audio(path, RATE)) >= 2 * RATE and not caplog.records
    data = path.read_bytes()
    assert 0.3 * RATE < len(read_audio(io.BytesIO(data[: len(data) // 2]), RATE)) < 1.5 * RATE
    assert "cut short" in caplog.text


def test_an_open_file_can_be_read_again(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", chord(), RATE)
    with path.open("rb") as file:
        first = read_audio(file, RATE)
        file.seek(0)
        assert np.array_equal(read_audio(file, RATE), first)


@pytest.mark.parametrize("with_pyav", [True, False])
def test_a_playlist_is_not_followed(tmp_path, monkeypatch, with_pyav):
    if not with_pyav:
        monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.wav").write_bytes(encoded(chord()))
    (tmp_path / "list.wav").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError, match="this is not"):
        read_audio(tmp_path / "list.wav", RATE)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"hello world\n" * 100, "this is not"),
        (encoded(chord())[:30], "this is not"),
        (encoded(np.array([0, np.nan]), subtype="FLOAT"), "NaN"),
        (encoded(np.array([0, -np.inf]), subtype="FLOAT"), "infinite"),
        (encoded(np.zeros(9), rate=1), "sample rate is 1 Hz"),
        (encoded(np.zeros((9, 65))), "65 channels"),
        (b"\0\0\0\x10ftypM4A \0\0\0\0", "cut short before its index"),
        (b"NIST_1A\n   1024\nsample_coding -s27 ulaw,embedded-shorten-v2.00\n".ljust(2000), "sph2pipe"),
    ],
    ids=["empty", "text", "half a header", "nan", "infinity", "rate", "channels", "m4a", "shorten"],
)
def test_bad_files_are_refused_by_name(tmp_path, data, message):
    (path := tmp_path / "bad.wav").write_bytes(data)
    with pytest.raises(InputError, match=rf"bad\.wav: .*{message}"):
        read_audio(path, RATE)


def test_wrong_calls(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_audio(tmp_path / "missing.wav", RATE)
    with pytest.raises(InputError, match="folder"):
        read_audio(tmp_path, RATE)
    with pytest.raises(InputError, match="binary"):
        read_audio(io.StringIO("text"), RATE)
    with pytest.raises(InputError, match=r"ends at 2\.00 s"):
        read_audio(io.BytesIO(encoded(chord())), RATE, start_seconds=3)
    with pytest.raises(SettingsError, match="before the start"):
        read_audio(io.BytesIO(encoded(chord())), RATE, start_seconds=1, end_seconds=0.5)


@pytest.mark.parametrize("format", ["WAV", "FLAC", "OGG", "NIST", "AIFF"])
def test_a_damaged_header_gives_audio_or_our_error(format):
    rng, data = np.random.default_rng(0), encoded(chord(seconds=0.1), format=format)
    for _ in range(40):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[rng.integers(0, 64, 2)] = rng.integers(0, 256, 2)
        try:
            assert np.isfinite(read_audio(io.BytesIO(damaged.tobytes()), RATE)).all()
        except InputError as error:
            assert error.remedy


def test_a_long_recording_takes_little_memory_and_does_not_drift(tmp_path):
    soundfile.write(path := tmp_path / "long.wav", np.zeros(22050 * 600, np.int16), 22050)
    tracemalloc.start()
    count = sum(map(len, stream_audio(path, RATE)))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 600 * RATE
    assert peak_bytes < 3e6


def test_arrays_of_any_type_and_layout():
    integers = np.round(chord() * 32768).astype(np.int16)
    stereo = np.stack([integers, integers])
    forms = [
        integers,
        integers.tobytes(),
        integers.tolist(),
        integers.astype(np.int32) << 16,
        stereo,
        stereo.T,
    ]
    for form in forms:
        assert np.array_equal(conform(form, RATE, RATE), integers / 32768)
    assert conform(np.array([0, 128, 192], np.uint8), RATE, RATE).tolist() == [-1, 0, 0.5]
    assert len(conform([], 8000, RATE)) == 0
    for wrong in ("text", np.zeros((2, 2, 2)), [np.nan], [1e300], b"odd", [[1, 2], [3]]):
        with pytest.raises(InputError):
            conform(wrong, RATE, RATE)


def test_chunks_of_bytes_may_split_a_sample():
    data = np.round(chord(44100) * 32768).astype("<i2").tobytes()
    conformer = Conformer(44100, RATE)
    for _ in range(2):
        chunks = [conformer.accept(data[at : at + 333]) for at in range(0, len(data), 333)]
        assert np.array_equal(np.concatenate([*chunks, conformer.finish()]), conform(data, 44100, RATE))
