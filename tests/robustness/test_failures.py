"""Kills, full disks, rival processes and closed pipes, all of them real."""

import itertools
import os
import resource
import shutil
import signal
import sys

import pytest

from recog import Model

FILE_EVENTS = {"open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.chmod", "ctypes.dlsym"}


@pytest.fixture(params=["lm", "lm.arpa", "features.npz", "report.html", "f1-00.json"])
def writer(request, recog, digits, digits_model, clip, tmp_path):
    """The output's path, and two commands that write different things there."""
    out = tmp_path / "out" / request.param
    text = digits / "test" / "text"
    if out.suffix == ".npz":
        commands = [("features", clip, "--out", out, "--kind", kind) for kind in ("plp", "mfcc")]
    elif out.suffix == ".json":
        command = ("transcribe", clip, "--model", digits_model, "--out", out.parent, "--format", "json")
        commands = [(*command, "--alternatives", count) for count in (0, 2)]
    elif out.suffix == ".html":
        (tmp_path / "heard").write_text(text.read_text().replace("one", "won"))
        commands = [("score", text, heard, "--report", out) for heard in (text, tmp_path / "heard")]
    else:
        commands = [("lm", "build", text, "--out", out, "--order", order) for order in (2, 3)]
    return out, *commands


def kill_at(step, folder):
    """Makes a process kill itself before that step on files, counted from its first in `folder`."""
    steps, armed = itertools.count(), False

    def hook(event, arguments):
        nonlocal armed
        if event in FILE_EVENTS:
            armed = armed or str(arguments[0]).startswith(str(folder))
            if armed and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

    return lambda: sys.addaudithook(hook)


def fill_disk_at(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_a_kill_at_any_step_leaves_the_old_output_or_the_new(start, recog, writer, contents):
    out, first, second = writer
    recog(*second)
    new = contents(out)
    recog(*first)
    old, outcomes = contents(out), []
    for step in itertools.count():
        ending = start(*second, prepare=kill_at(step, out.parent)).wait()
        outcomes.append([old, new].index(contents(out)))
        if ending.status != -signal.SIGKILL:
            break
        if outcomes[-1]:
            recog(*first)
    assert ending.status == 0 and outcomes[:3] == [0, 0, 0] and outcomes[-1] == 1


def test_what_a_killed_save_left_is_removed_a_day_later(start, recog, digits, tmp_path):
    command = ("lm", "build", digits / "test" / "text", "--out", tmp_path / "lm")
    assert start(*command, prepare=kill_at(3, tmp_path / ".lm")).wait().status == -signal.SIGKILL
    (litter,) = tmp_path.iterdir()
    assert recog(*command).exit_code == 0 and litter.exists()
    os.utime(litter, (0, 0))
    assert recog(*command).exit_code == 0 and list(tmp_path.iterdir()) == [tmp_path / "lm"]


def test_a_failed_write_is_reported_and_spares_the_old_output(start, recog, writer, contents):
    out, first, second = writer
    recog(*second)
    largest = max(map(len, contents(out).values()))
    recog(*first)
    old = contents(out)
    for size in (0, largest // 2, largest - 1):
        ending = start(*second, prepare=fill_disk_at(size)).wait()
        assert ending.status == 1 and f"{out}: cannot be written" in ending.stderr
        assert contents(out) == old and list(out.parent.iterdir()) == [out]


def test_a_model_survives_a_kill_and_a_full_disk(
    start, recog, digits, digits_model, copy_corpus, contents, tmp_path
):
    out = tmp_path / "out" / "model"
    corpus = copy_corpus(digits / "train", lambda name: name.startswith("f1-0"))
    command = ("adapt", corpus, "--model", digits_model, "--out", out, "--adapt-with", "mllr")
    assert recog(*command).exit_code == 0
    largest = max(map(len, contents(out).values()))
    shutil.rmtree(out)
    old = contents(shutil.copytree(digits_model, out))
    assert start(*command, prepare=fill_disk_at(largest - 1)).wait().status == 1
    assert start(*command, prepare=kill_at(60, out.with_name(".model"))).wait().status == -signal.SIGKILL
    assert contents(out) == old and Model.load(out).words


@pytest.fixture
def compiling(recog, digits_model, clip, own_cache, tmp_path):
    """A command that adds to an empty cache, and a check that it still gives the right words."""
    (tmp_path / "words").write_text("stop\nthree\ntwo\n")
    command = ("-q", "transcribe", clip, "--model", digits_model, "--lm", tmp_path / "words", "--jobs", 1)

    def check():
        done = recog(*command)
        assert (done.stdout, done.stderr) == ("stop three two\n", "")

    check()
    shutil.rmtree(own_cache)
    return command, check


def test_a_cache_that_cannot_be_written_costs_only_time(start, compiling, own_cache, contents):
    command, check = compiling
    assert start(*command, prepare=fill_disk_at(300)).wait().status == 0
    assert not contents(own_cache)
    check()


def test_a_kill_leaves_no_half_of_a_cache_entry(start, compiling, own_cache):
    command, check = compiling
    assert start(*command, prepare=kill_at(8, f"{own_cache}/graphs/.")).wait().status == -signal.SIGKILL
    assert not list(own_cache.glob("graphs/[!.]*"))
    check()


def test_processes_share_a_cache(start, compiling, own_cache):
    command, check = compiling
    rivals = [start(*command) for _ in range(4)]
    assert [rival.wait() for rival in rivals] == [(0, "")] * 4
    assert len(list(own_cache.glob("graphs/*"))) == 1
    check()


def test_a_closed_pipe_ends_every_printing_command_quietly(
    start, recog, digits, digits_model, clip, tmp_path
):
    def close_the_pipe():
        reading, writing = os.pipe()
        os.close(reading)
        os.dup2(writing, 1)

    text, model = digits / "test" / "text", ("--model", digits_model)
    (tmp_path / "one").mkdir()
    shutil.copy(clip, tmp_path / "one" / "a.ogg")
    (tmp_path / "one" / "a.txt").write_text("stop three two")
    (tmp_path / "out.arpa").symlink_to("/dev/stdout")
    for command in [
        ("--help",),
        ("transcribe", clip, *model),
        ("transcribe", clip, *model, "--stream"),
        ("evaluate", tmp_path / "one", *model),
        ("evaluate", tmp_path / "one", *model, "--json"),
        ("align", clip, tmp_path / "one" / "a.txt", *model),
        ("tune", tmp_path / "one", *model, "--dry-run"),
        ("score", text, text),
        ("score", text, text, "--json"),
        ("features", clip),
        ("lm", "perplexity", digits_model / "lm", text),
        ("lm", "convert", digits_model / "lm", "--out", tmp_path / "out.arpa"),
        ("info", digits_model),
        ("info", digits_model, "--json"),
    ]:
        status, stderr = start(*command, prepare=close_the_pipe).wait()
        assert status == 1 and all(line.startswith("warning: 3 words") for line in stderr.splitlines()), (
            command
        )


def test_a_full_disk_under_standard_output_is_one_plain_error(start, digits_model, clip):
    for command in [
        ("transcribe", clip, "--model", digits_model),
        ("features", clip),
        ("info", digits_model),
    ]:
        ending = start(*command, prepare=lambda: os.dup2(os.open("/dev/full", os.O_WRONLY), 1)).wait()
        assert ending.status == 1 and ending.stderr.count("\n") == 1 and "No space" in ending.stderr, ending
