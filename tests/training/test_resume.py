import contextlib
import errno
import logging
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from recog import train
from recog.base import storage
from recog.base.errors import InputError, OutputError, SettingsError
from recog.base.settings import override
from recog.corpus import read_corpus
from recog.corpus.utterance import Command
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.training import spool
from recog.training.checkpoints import Checkpoints
from recog.training.fingerprint import fingerprint
from recog.training.work_folder import open_work_folder
from recog.workers.executor import Threads
from tests.training import small
from tests.training.small import contents

ROOT = Path(__file__).parents[2]


@pytest.fixture
def corpus(digits, copy_corpus):
    return copy_corpus(digits / "train", small.is_chosen)


@pytest.fixture
def run(corpus, digits, caplog):
    caplog.set_level(logging.INFO, "recog")
    return partial(train, corpus, digits / "lexicon.dic", recipe=small.RECIPE, jobs=1)


@pytest.fixture
def expected(run, tmp_path):
    run(out=tmp_path / "expected")
    return contents(tmp_path / "expected")


def interrupt(run):
    """Press Ctrl-C just after a checkpoint."""
    save = Checkpoints.save

    def save_and_stop(self, step, state):
        save(self, step, state)
        if step == 5:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save", save_and_stop)
        run()


def test_training_resumed_after_every_step_gives_the_same_bytes(run, tmp_path, monkeypatch, caplog):
    changes = {"emission": "richter", "family_stage": {"iterations": 1}, "narrowband": {"iterations": 1}}
    run = partial(run, recipe=override(small.RECIPE, changes))
    save, stops = Checkpoints.save, []

    def save_and_stop(self, step, state):
        save(self, step, state)
        stops.append(step)
        raise KeyboardInterrupt

    run(out=tmp_path / "expected")
    monkeypatch.setattr(Checkpoints, "save", save_and_stop)
    for _ in range(100):
        with contextlib.suppress(KeyboardInterrupt):
            run(out=tmp_path / "model")
            break
    assert len(stops) > 30 and stops == list(range(len(stops)))
    assert contents(tmp_path / "model") == contents(tmp_path / "expected")
    assert not (tmp_path / "model.work").exists() and "afresh" not in caplog.text


def test_the_command_goes_on_after_sigkill(recog, corpus, digits, expected, tmp_path):
    (tmp_path / "recipe.toml").write_text(small.SETTINGS)
    arguments = ["train", corpus, "--lexicon", digits / "lexicon.dic", "--recipe", tmp_path / "recipe.toml"]
    arguments += ["--out", tmp_path / "model"]
    with subprocess.Popen(
        [sys.executable, "-m", "recog", *arguments], cwd=ROOT, stderr=subprocess.PIPE
    ) as it:
        next(line for line in it.stderr if line.startswith(b"Triphones: ") and b"states" in line)
        it.kill()
    done = recog(*arguments)
    assert done.exit_code == 0 and "Resuming after step" in done.stderr and "Monophones" not in done.stderr
    assert contents(tmp_path / "model") == expected and not (tmp_path / "model.work").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="a mutex of zeros is valid on Linux")
def test_ctrl_c_ends_code_that_never_gives_up_the_gil():
    # No bytecode runs between the signal and the deadlock, so Python's own handler gets no turn.
    program = """
import ctypes, functools, operator, signal
from recog.cli.interrupts import prompt_interrupts
signal.signal(signal.SIGINT, signal.default_int_handler)
libc = ctypes.PyDLL(None)
lock = functools.partial(libc.pthread_mutex_lock, ctypes.create_string_buffer(256))
with prompt_interrupts():
    list(map(operator.call, [functools.partial(libc["raise"], 2), lock, lock]))
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, timeout=120)
    assert done.returncode == 130 and done.stderr.endswith(b"interrupted\n")


def test_a_checkpoint_of_other_settings_is_not_used(run, expected, tmp_path, caplog):
    interrupt(partial(run, out=tmp_path / "model", recipe=replace(small.RECIPE, seed=1)))
    run(out=tmp_path / "model")
    assert "other data or settings" in caplog.text and contents(tmp_path / "model") == expected


def test_a_run_that_finds_no_audio_spares_the_checkpoint(run, corpus, tmp_path, caplog):
    interrupt(partial(run, out=tmp_path / "model"))
    table = (corpus / "wav.scp").read_text()
    (corpus / "wav.scp").write_text(table.replace("/audio/", "/unmounted/"))
    with pytest.raises(InputError, match="no recording of the corpus"):
        run(out=tmp_path / "model")
    (corpus / "wav.scp").write_text(table)
    run(out=tmp_path / "model")
    assert "Resuming after step 5" in caplog.text


def test_the_fingerprint_follows_what_training_reads(corpus, digits, tmp_path):
    first, *rest = read_corpus(corpus)
    lexicon = Lexicon.read(digits / "lexicon.dic")
    pronouncer = Pronouncer.of(lexicon, Guesser.train(lexicon))
    moved = Path(shutil.copy(first.audio, tmp_path))

    def digest(pronouncer=pronouncer, **changes):
        return fingerprint([replace(first, **changes), *rest], pronouncer, small.RECIPE, Threads(1))

    assert digest(audio=moved) == digest()
    digests = [digest(), digest(words=("one",)), digest(speaker="x"), digest(end_seconds=1.0)]
    digests.append(digest(audio=Command(f"cat {moved}")))
    moved.write_bytes(moved.read_bytes()[::-1])
    digests += [digest(audio=moved), digest(audio=Command(f"cat {moved}"))]
    more = lexicon.merged(Lexicon({first.words[0]: lexicon["six"]}))
    digests.append(digest(replace(pronouncer, lexicon=more)))
    assert len(set(digests)) == len(digests)


@pytest.mark.parametrize("pattern", ["shards/*", "checkpoint-*/manifest.json"])
def test_a_damaged_checkpoint_is_not_used(run, expected, tmp_path, caplog, pattern):
    interrupt(partial(run, out=tmp_path / "model"))
    victim = max((tmp_path / "model.work").glob(pattern), key=lambda path: path.stat().st_size)
    victim.write_bytes(victim.read_bytes()[:-8] + bytes(8))
    run(out=tmp_path / "model")
    assert "is damaged" in caplog.text and contents(tmp_path / "model") == expected


@pytest.mark.parametrize("place", ["checkpoint-000007", ".model.recog"])
def test_a_full_disk_spares_the_old_model_and_the_last_checkpoint(run, expected, tmp_path, caplog, place):
    out, write_array = tmp_path / "model", storage.write_array
    storage.save(out, "model", 1, {}, {"precious": np.arange(3)})
    before = contents(out)

    def write_until_full(path, array):
        if place in str(path) and "tree" in str(path):
            raise OSError(errno.ENOSPC, "No space left on device")
        write_array(path, array)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(OutputError, match="No space left"):
        patch.setattr(storage, "write_array", write_until_full)
        run(out=out)
    assert contents(out) == before and len(list(tmp_path.glob("model.work/*checkpoint*"))) == 1
    run(out=out)
    assert "Resuming" in caplog.text and contents(out) == expected


def test_a_work_folder_serves_one_training_and_spares_other_files(run, tmp_path):
    with open_work_folder(tmp_path / "model.work") as work:
        (work.path / "notes.txt").write_text("precious")
        with pytest.raises(OutputError, match="another training"):
            run(out=tmp_path / "model")
    with pytest.raises(OutputError, match="not a recog work folder"):
        run(out=tmp_path / "model")
    assert contents(work.path) == {Path("notes.txt"): b"precious"}
    with pytest.raises(SettingsError, match="overlap"):
        run(out=tmp_path / "model", work=tmp_path / "model" / "work")


def test_a_corpus_that_cannot_be_aligned_leaves_nothing_behind(run, corpus, tmp_path):
    (corpus / "text").write_text("".join(f"{each.id}{' seven' * 99}\n" for each in read_corpus(corpus)))
    with pytest.raises(InputError, match="no recording could be aligned"):
        run(out=tmp_path / "model")
    assert not list(tmp_path.glob("*model*"))


def test_unreadable_recordings_are_named_again_on_resuming(run, corpus, tmp_path, caplog):
    for table, line in (("text", "x-lost one\n"), ("wav.scp", "x-lost nowhere.wav\n")):
        (corpus / table).write_text((corpus / table).read_text() + line)
    interrupt(partial(run, out=tmp_path / "model"))
    caplog.clear()
    assert run(out=tmp_path / "model").history["skipped"] == ["x-lost"]
    assert "Resuming" in caplog.text and "cannot be read: x-lost" in caplog.text


def test_a_worker_that_cannot_see_the_work_folder_says_so(tmp_path):
    with pytest.raises(OutputError, match="every worker must see"):
        spool.write(tmp_path / "unmounted", np.zeros(1))
