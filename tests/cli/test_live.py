import json
import signal
import subprocess
import sys
import types

import numpy as np
import pytest
import soundfile

from recog import Recognizer

LINES = ["stop three two", "call zero five four seven one"]


@pytest.fixture(scope="module")
def sentences(digits):
    """Each as 16-bit samples, with a pause after it."""
    clips = (soundfile.read(digits / f"train/audio/f1-0{n}.ogg", dtype="int16")[0] for n in (0, 1))
    return [np.pad(clip, (0, 20000)).tobytes() for clip in clips]


def test_each_line_comes_while_the_pipe_is_still_open(digits_model, sentences):
    header = (
        b"RIFF\xff\xff\xff\xffWAVEfmt \x10\0\0\0\1\0\1\0\x80\x3e\0\0\0\x7d\0\0\2\0\x10\0data\xff\xff\xff\xff"
    )
    command = [sys.executable, "-m", "recog", "transcribe", "-", "--stream", "--model", digits_model]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(header)
        for sentence, line in zip(sentences, LINES, strict=True):
            process.stdin.write(sentence)
            process.stdin.flush()
            assert process.stdout.readline().decode() == line + "\n"
        process.stdin.close()
        assert (process.stdout.read(), process.wait()) == (b"", 0)


def test_bare_samples_give_a_line_of_json_for_each_segment(recog, digits_model, sentences):
    options = ("--stream", "--sample-rate", 16000, "--format", "json", "--model", digits_model)
    lines = recog("transcribe", "-", *options, stdin=b"".join(sentences)).stdout.splitlines()
    assert [json.loads(line)["segments"][0]["text"] for line in lines] == LINES


def test_the_microphone_is_read_at_its_own_rate_and_closed(recog, digits_model, sentences, monkeypatch):
    events = []

    class Stream:
        active = False

        def __init__(self, rate, device, channels, dtype, callback):
            events.append((rate, device, channels, dtype))
            self.callback = callback

        def start(self):
            for data in sentences:
                self.callback(data, len(data) // 2, None, types.SimpleNamespace(input_overflow=False))

        def close(self):
            events.append("closed")

    library = types.SimpleNamespace(
        RawInputStream=Stream, query_devices=lambda device, kind: {"default_samplerate": 16000.0}
    )
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    done = recog("transcribe", "--microphone", "--device", "2", "--model", digits_model)
    assert done.stdout.splitlines() == LINES
    assert events == [(16000, 2, 1, "int16"), "closed"]


def test_a_missing_library_is_explained(recog, digits_model, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    done = recog("transcribe", "--microphone", "--model", digits_model)
    assert done.exit_code == 1 and "[microphone]" in done.stderr


def test_ctrl_c_while_decoding_loses_no_words(recog, digits_model, sentences, tmp_path, monkeypatch):
    events = Recognizer.events

    def interrupted(self, *chunk, **last):
        if self.partial == LINES[1]:
            signal.raise_signal(signal.SIGINT)
        return events(self, *chunk, **last)

    monkeypatch.setattr(Recognizer, "events", interrupted)
    options = ("--stream", "--sample-rate", 16000, "--out", tmp_path, "--model", digits_model)
    assert recog("transcribe", "-", *options, stdin=b"".join(sentences * 3)).exit_code == 130
    assert (tmp_path / "stdin.txt").read_text().splitlines() == LINES


def test_a_header_is_not_taken_for_samples(recog, digits_model):
    done = recog(
        "transcribe", "-", "--stream", "--sample-rate", 8000, "--model", digits_model, stdin=b"RIFF1234"
    )
    assert done.exit_code == 1 and "Leave out --sample-rate" in done.stderr
