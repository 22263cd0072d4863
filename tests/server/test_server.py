"""`recog serve` as a process, with the wyoming package's own client on loopback."""

import asyncio
import json
import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import soxr
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.event import Event, read_event
from wyoming.info import Describe, Info
from wyoming.intent import Entity, Intent, Recognize
from wyoming.ping import Ping
from wyoming.wake import Detect, Detection

from recog.server.server import address_of

DEMO, HOST = Path(__file__).parents[2] / "docs" / "demo.flac", "127.0.0.1"
SENTENCE, SAMPLES = DEMO.with_suffix(".txt").read_text().strip(), soundfile.read(DEMO, dtype="int16")[0]
JSGF = "#JSGF V1.0; grammar story; public <trip> = " + SENTENCE.replace("river", "<place>") + ";"


@contextmanager
def serving(*options):
    command = [sys.executable, "-m", "recog", "serve", "--uri", "tcp://:0", *map(str, options)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:

        def logged(text):
            return next(line for line in process.stderr if text in line)

        try:
            port = int(logged(f"Listening on tcp://{HOST}:").rpartition(":")[2])
            yield SimpleNamespace(process=process, port=port, logged=logged)
        finally:
            process.kill()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (grammar := folder / "story.jsgf").write_text(JSGF)
    (places := folder / "places.txt").write_text("river\nroad\n")
    task = (
        "--grammar",
        grammar,
        "--list",
        f"place={places}",
        "--wake",
        "the children",
        "--wake",
        "hey computer",
    )
    with serving(*task, "--max-audio-seconds", 20) as running:
        running.grammar, running.places = grammar, places
        yield running


def audio(samples=SAMPLES, rate=16000, size=2048):
    data, form = samples.tobytes(), (rate, samples.itemsize, samples[:1].size or 1)
    chunks = [AudioChunk(*form, data[at : at + size]) for at in range(0, len(data), size)]
    return [AudioStart(*form), *chunks, AudioStop()]


async def exchange(server, messages, replies=1):
    async with asyncio.timeout(120), AsyncTcpClient(HOST, server.port) as client:
        for message in messages:
            await client.write_event(message if isinstance(message, Event) else message.event())
        events = [await client.read_event() for _ in range(replies)]
    return events[0] if replies == 1 else events


def ask(server, *messages, replies=1):
    return asyncio.run(exchange(server, messages, replies))


def heard(server, *messages):
    return Transcript.from_event(ask(server, Transcribe(), *(messages or audio()))).text


def test_it_describes_its_three_services(server):
    _, described = ask(server, Event("unheard-of"), Ping(), Describe(), replies=2)
    info = Info.from_event(described)
    assert info.asr[0].models[0].languages == info.intent[0].models[0].languages == ["en"]
    assert [each.name for each in info.wake[0].models] == ["the_children", "hey_computer"]


def test_a_command_is_transcribed_and_anything_else_is_empty(server):
    requests = [Transcribe(context={"n": 1}), *audio(), *audio(SAMPLES[::-1]), AudioStop()]
    answers = [Transcript.from_event(each) for each in ask(server, *requests, replies=3)]
    assert [(each.text, each.context) for each in answers] == [(SENTENCE, {"n": 1}), ("", None), ("", None)]


def test_audio_may_have_any_format_and_chunks_that_split_samples(server):
    wide = soxr.resample(SAMPLES, 16000, 44100).astype("<i4") << 16
    assert heard(server, *audio(np.stack([wide, wide], axis=1), 44100, size=300_001)) == SENTENCE


def test_a_wake_word_is_told_before_the_audio_stops_and_may_be_chosen(server):
    twice = audio(np.concatenate([SAMPLES, np.zeros(16 * 16000, "<i2"), SAMPLES]))
    first, second = map(Detection.from_event, ask(server, Detect(), *twice[:-1], replies=2))
    assert first.name == second.name == "the_children" and first.timestamp < 2000 < 20_000 < second.timestamp
    assert ask(server, Detect(["hey_computer"]), *audio()).type == "not-detected"
    assert ask(server, Detect(["alexa"])).data["code"] == "no-wake-word"


@pytest.mark.parametrize("request_", [Recognize, Transcript])
def test_text_gets_its_intent(server, request_):
    intent = Intent.from_event(ask(server, request_(SENTENCE.capitalize() + ".")))
    assert (intent.name, intent.entities) == ("trip", [Entity("place", "river")])
    assert ask(server, request_("make tea")).type == "not-recognized"


def line(**fields):
    return json.dumps(fields).encode() + b"\n"


def chunk(length=2, **form):
    data = {"rate": 16000, "width": 2, "channels": 1} | form
    return line(type="audio-chunk", data=data, payload_length=length) + bytes(length)


BAD = {
    "not json": (b"GET / HTTP/1.1\r\n\r\n", "malformed"),
    "not text": (b"\xff\xfe\xfa\n", "malformed"),
    "a list": (b"[1]\n", "malformed"),
    "nested": (b"[" * 50_000 + b"\n", "malformed"),
    "no type": (b"{}\n", "malformed"),
    "data": (line(type="ping", data=[1]), "malformed"),
    "length": (line(type="ping", data_length=1.5), "malformed"),
    "names": (line(type="detect", data={"names": 3}), "malformed"),
    "rate": (chunk(rate=0), "malformed"),
    "width": (chunk(width="2"), "malformed"),
    "change": (chunk() + chunk(rate=8000), "malformed"),
    "line": (b"x" * 100_000, "too-large"),
    "payload": (line(type="audio-chunk", payload_length=1 << 40), "too-large"),
    "text": (line(type="recognize", data={"text": "a " * 1000}), "too-large"),
    "audio": (chunk(32000) * 21, "too-long"),
}


@pytest.mark.parametrize(("data", "code"), BAD.values(), ids=BAD)
def test_a_bad_client_is_told_why_and_costs_only_its_own_connection(server, data, code):
    with connect(server) as good, connect(server) as bad:
        bad.sendall(data)
        with bad.makefile("rb") as replies:
            assert read_event(replies).data["code"] == code and replies.read() == b""
        good.sendall(line(type="ping"))
        assert b"pong" in good.recv(1000)


def connect(server):
    return socket.create_connection((HOST, server.port), timeout=120)


def test_streams_are_served_side_by_side_beside_stalled_and_vanished_clients(server):
    async def together():
        return await asyncio.gather(*(exchange(server, audio()) for _ in range(4)))

    with connect(server) as stalled:
        stalled.sendall(chunk(4000)[:-10])
        with connect(server) as vanished:
            vanished.sendall(chunk(32000) + line(type="audio-stop") + chunk()[:-1])
        assert [each.data["text"] for each in asyncio.run(together())] == [SENTENCE] * 4


def test_files_are_read_again_and_a_broken_edit_leaves_the_old_ones(server):
    server.grammar.write_text(JSGF.replace("<place>", "(<place>"))
    assert "story.jsgf:1" in server.logged("stays in force") and heard(server) == SENTENCE
    server.grammar.write_text(JSGF)
    server.places.write_text("supermarket\n")
    server.logged("Read the changed files")
    assert ask(server, Recognize(SENTENCE)).type == "not-recognized"
    server.places.write_text("river\n")
    server.logged("Read the changed files")
    assert heard(server) == SENTENCE


def test_dictation_the_limits_on_connections_and_idling_and_sigterm():
    with serving("--max-connections", 1, "--idle-seconds", 2) as server:
        with connect(server) as idle, idle.makefile("rb") as replies:
            idle.sendall(b'{"type": ')
            assert ask(server, Describe()).data["code"] == "busy"
            assert read_event(replies).data["code"] == "idle"
        assert heard(server) == SENTENCE
        with connect(server) as midway:
            midway.sendall(chunk(32000))
            server.process.send_signal(signal.SIGTERM)
            assert server.process.wait(120) == 0
        assert (log := server.process.stderr.read()).endswith("Stopped.\n") and "Traceback" not in log


def test_wrong_calls_are_explained(recog, server):
    assert address_of("tcp://[::1]:5") == ("::1", 5)
    for uri, *options in (
        [HOST],
        [f"tcp://{HOST}:x"],
        ["tcp://:0", "--max-connections", 0],
        ["tcp://:0", "--beam", -1],
    ):
        assert recog("serve", "--uri", uri, *options).exit_code == 2
    done = recog("serve", "--uri", f"tcp://{HOST}:{server.port}")
    assert done.exit_code == 1 and "already in use" in done.stderr


def test_the_tutorials_unit_and_grammar_give_its_intent(tmp_path):
    page = (DEMO.parent / "guides" / "kitchen-assistant.md").read_text()
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S))
    (tmp_path / "kitchen.yaml").write_text(blocks["yaml"])
    (tmp_path / "names.txt").write_text(blocks["text"])
    options = re.search(r"ExecStart=\S+ serve --uri \S+ (.*)", blocks["ini"].replace("\\\n", ""))[1]
    with serving(*shlex.split(options.replace("/etc/recog", str(tmp_path)))) as server:
        intent = Intent.from_event(ask(server, Transcript("set a timer for twenty five minutes")))
    assert (intent.name, intent.entities) == ("HassStartTimer", [Entity("minutes", 25)])
