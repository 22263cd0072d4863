"""Tracks and clocks, through PyAV and through the ffmpeg program, and MP3 through neither."""

import io
import logging
import shutil
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recog.base.errors import InputError
from recog.frontend.audio import Track, mp3, read_audio

av = pytest.importorskip("av")
RATE = 48000


def add_tone(container, stream, starts, hertz=440, seconds=1.0):
    channels = len(stream.layout.channels)
    tone = np.sin(2 * np.pi * hertz / stream.rate * np.arange(int(seconds * stream.rate))) / 2
    for start in starts:
        for at in range(0, len(tone), 1024):
            samples = np.repeat(tone[at : at + 1024], channels)[None].astype(np.float32)
            frame = av.AudioFrame.from_ndarray(samples, format="flt", layout=stream.layout.name)
            frame.sample_rate, frame.time_base = stream.rate, Fraction(1, stream.rate)
            frame.pts = round(start * stream.rate) + at
            container.mux(stream.encode(frame))
    container.mux(stream.encode(None))


def write_video(path, codec, *tracks, layout="mono"):
    """Each track is the times at which a second of a tone starts. Track n has 440 × (n + 1) Hz."""
    with av.open(str(path), "w") as container:
        picture = container.add_stream("mpeg4", rate=1)
        picture.width = picture.height = 16
        streams = [container.add_stream(codec, rate=RATE, layout=layout) for _ in tracks]
        container.mux([*picture.encode(av.VideoFrame(16, 16, "yuv420p")), *picture.encode(None)])
        for number, (stream, starts) in enumerate(zip(streams, tracks, strict=True), 1):
            add_tone(container, stream, starts, 440 * number)
    return path


def onsets(samples):
    loud = samples[: len(samples) // 160 * 160].reshape(-1, 160).std(axis=1) > 0.1
    return (np.flatnonzero(np.diff(np.r_[0, loud]) == 1) / 100).tolist()


def pitch(samples):
    return np.abs(np.fft.rfft(samples, 16000)).argmax()


@pytest.fixture(params=["av", "ffmpeg"])
def read(request, monkeypatch):
    if request.param == "ffmpeg" and not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")

    def read(source):
        with monkeypatch.context() as patch:
            if request.param == "ffmpeg":
                patch.setitem(sys.modules, "av", None)
            return read_audio(source, 16000)

    return read


@pytest.mark.parametrize(
    ("name", "codec", "starts"),
    [("late.mp4", "aac", [3]), ("late.mkv", "aac", [2.5]), ("gaps.mkv", "pcm_s16le", [0, 1.5, 9])],
)
def test_times_follow_the_containers_clock(tmp_path, read, name, codec, starts):
    assert onsets(read(write_video(tmp_path / name, codec, starts))) == pytest.approx(starts, abs=0.04)


def test_the_default_track_is_used_and_another_can_be_chosen(tmp_path, read, caplog):
    caplog.set_level(logging.INFO, "recog")
    path = write_video(tmp_path / "two.mp4", "aac", [0], [0])
    # The last byte of a track's header flags says whether it is enabled, which makes it the default.
    _, first, second = (
        at + 7 for at in range(len(path.read_bytes())) if path.read_bytes().startswith(b"tkhd", at)
    )
    data = bytearray(path.read_bytes())
    data[first], data[second] = 2, 3
    path.write_bytes(data)
    assert pitch(read(path)) == 880 and "using audio track 1. --track chooses another: 0" in caplog.text
    assert pitch(read(Track(path, 0))) == 440
    with pytest.raises(InputError, match=r"no audio track 2\. Choose from 0 to 1"):
        read(Track(path, 2))


def test_eight_channels(tmp_path, read):
    assert pitch(read(write_video(tmp_path / "a.mp4", "aac", [0], layout="7.1"))) == 440


def mp3_of(rate, layout, bit_rate, seconds):
    """As written to a pipe, with no count of its frames."""
    with av.open(file := io.BytesIO(), "w", format="mp3", options={"write_xing": "0"}) as container:
        stream = container.add_stream("mp3", rate=rate, layout=layout)
        stream.bit_rate = bit_rate
        add_tone(container, stream, [0], seconds=seconds)
    return file.getvalue()


@pytest.mark.parametrize(
    ("rate", "layout"), [(48000, "mono"), (44100, "stereo"), (22050, "stereo"), (8000, "mono")]
)
def test_an_mp3_of_varying_bit_rate_is_read_to_its_end_in_this_process(monkeypatch, caplog, rate, layout):
    later = mp3_of(rate, layout, 32000, 2.0)
    data = mp3_of(rate, layout, 64000, 0.5) + later[mp3.tag_bytes(later) :]
    expected = read_audio(io.BytesIO(data), 16000)
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.setenv("PATH", "")
    samples = read_audio(io.BytesIO(data + b"TAG".ljust(128)), 16000)
    assert len(samples) == pytest.approx(len(expected), abs=16000 * 1152 / rate) and not caplog.text
    assert len(samples) >= 2.5 * 16000 and pitch(samples[-20000:]) == 440


@given(
    st.lists(
        st.sampled_from([b"\xff\xfb\x14\xc4".ljust(96), b"\xff\xfb", b"ID3", b"TAG"]) | st.binary(max_size=4)
    )
)
def test_frames_are_counted_or_left_alone(pieces):
    if counted := mp3.with_stated_length(io.BytesIO(data := b"".join(pieces))):
        count = int.from_bytes(counted.read().partition(b"Xing")[2][4:8], "big")
        assert 0 < count <= data.count(b"\xff")
