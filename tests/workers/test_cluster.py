"""A real Dask scheduler and two worker processes, on loopback."""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from recog import Model, read_corpus, train
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.base.errors import InputError, RecogError, SettingsError
from recog.decoding.batch import LONG_SECONDS
from recog.training import em
from recog.workers import cluster
from recog.workers.executor import open_executor
from tests.training import small

ROOT = Path(__file__).parents[2]
# Dask's servers otherwise open a status page on every interface.
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
SCHEDULER = f"""
import asyncio, distributed
async def serve():
    async with distributed.Scheduler(port=0, **{LOOPBACK}) as it:
        print(it.address, flush=True)
        await it.finished()
asyncio.run(serve())
"""
WORKER = f"""
import asyncio, distributed, sys
async def serve():
    async with distributed.Worker(sys.argv[1], nthreads=1, local_directory=".", **{LOOPBACK}) as it:
        print(it.address, flush=True)
        await it.finished()
asyncio.run(serve())
"""


class Machines:
    """The processes of a cluster. They have a working directory of their own."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.workers = folder, stack, []
        self.scheduler = self.address = None

    def start(self, program, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-c", program, *arguments],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(ROOT), "DASK_LOGGING__DISTRIBUTED": "error"},
            stdout=subprocess.PIPE,
            text=True,
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process, process.stdout.readline().strip()

    def fill(self, count):
        """Have this many workers, whatever an earlier test has killed."""
        if self.scheduler is None or self.scheduler.poll() is not None:
            (self.scheduler, self.address), self.workers = self.start(SCHEDULER), []
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) > count:
            self.workers.pop().kill()
        self.workers += [self.start(WORKER, self.address)[0] for _ in range(count - len(self.workers))]
        return self


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with ExitStack() as stack:
        yield Machines(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def machines(running):
    return running.fill(2)


@pytest.fixture
def executor(machines):
    with open_executor(scheduler=machines.address) as executor:
        yield executor


def test_outcomes_keep_their_order_and_each_worker_opens_the_function_once(machines, executor):
    calls = []

    def count(item):
        calls.append(item)
        time.sleep(0.01)
        return item, os.getpid(), len(calls)

    items, pids, counts = zip(*executor.map(count, range(40)), strict=True)
    assert items == tuple(range(40))
    assert set(pids) == {worker.pid for worker in machines.workers}
    for pid in set(pids):
        seen = [count for count, each in zip(counts, pids, strict=True) if each == pid]
        assert len(set(seen)) == len(seen)


def test_warnings_and_errors_of_workers_reach_the_caller(executor, caplog):
    def complain(item):
        logging.getLogger("recog.test").warning("100%% of item %d", min(item, 1))
        if item == 3:
            raise InputError("bad", "Mend it.", "list", 7)

    with pytest.raises(InputError, match=r"list:7: bad\. Mend it\."):
        list(executor.map(complain, range(5)))
    assert caplog.messages == ["100% of item 0", "100% of item 1"]


def test_a_parcel_leaves_behind_what_belongs_to_this_process(executor):
    emissions, local = GaussianMixtures.flat(3, np.zeros(2), np.ones(2)), threading.local()
    local.decoder, _ = threading.Lock(), emissions.component_states

    def inspect(item):
        return item[0] is emissions, "component_states" in vars(emissions), vars(local), item[1]

    (found,) = executor.map(inspect, [(emissions, Path("a.wav"))])
    assert found == (True, False, {}, Path.cwd() / "a.wav")


def test_training_matches_the_local_threads_though_a_worker_is_killed(
    machines, digits, copy_corpus, tmp_path, monkeypatch, caplog
):
    corpus = copy_corpus(digits / "train", small.is_chosen)
    for table, line in (("text", "x-lost one\n"), ("wav.scp", "x-lost nowhere.wav\n")):
        (corpus / table).write_text((corpus / table).read_text() + line)
    monkeypatch.chdir(tmp_path)
    run = partial(train, corpus.name, digits / "lexicon.dic", recipe=small.RECIPE)
    run(out="local", jobs=1)
    realign, victim, passes = em.realign, machines.workers[0], []

    def realign_and_die(model, shards, beam):
        """In the third pass, the victim dies with tasks in hand."""
        passes.append(beam)
        if len(passes) == 3:
            pid, inner = victim.pid, shards.executor

            def deadly(function, item):
                return os.kill(pid, signal.SIGKILL) if os.getpid() == pid else function(item)

            doomed = SimpleNamespace(map=lambda function, items: inner.map(partial(deadly, function), items))
            return replace(realign(model, replace(shards, executor=doomed), beam), executor=inner)
        return realign(model, shards, beam)

    monkeypatch.setattr(em, "realign", realign_and_die)
    caplog.clear()
    run(out="remote", scheduler=machines.address)
    assert victim.wait(60) == -signal.SIGKILL and "skipped x-lost" in caplog.text
    assert small.contents(tmp_path / "remote") == small.contents(tmp_path / "local")


def test_batch_decoding_matches_the_local_threads(digits, digits_model, machines, tmp_path, monkeypatch):
    monkeypatch.chdir(digits)
    model, utterances = Model.load(digits_model), read_corpus("test")
    speech = np.concatenate([each.read(16000) for each in utterances])
    soundfile.write(tmp_path / "long.wav", np.resize(speech, round(LONG_SECONDS + 5) * 16000), 16000)
    inputs = [*utterances, tmp_path / "long.wav"]
    local = list(model.transcribe_all(inputs, jobs=1, adapt=True))
    assert all(each.words for each in local)
    assert list(model.transcribe_all(inputs, scheduler=machines.address, adapt=True)) == local


def test_an_address_that_is_wrong_or_dead_is_explained(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(RecogError, match="cannot reach a Dask scheduler at 127"):
            open_executor(scheduler=f"127.0.0.1:{deaf.getsockname()[1]}").__enter__()
    for address in ("tcp://127.0.0.1:port", "127.0.0.1", ""):
        with pytest.raises(SettingsError, match="tcp://HOST:PORT"):
            open_executor(scheduler=address).__enter__()


def test_a_missing_dask_is_explained(monkeypatch):
    monkeypatch.delitem(sys.modules, "recog.workers.cluster")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(RecogError, match=r"pip install 'dask\[distributed\]'"):
        open_executor(scheduler="127.0.0.1:1")


def test_another_version_of_recog_is_refused(machines, monkeypatch):
    monkeypatch.setattr("recog.workers.cluster.__version__", "0.0.0")
    with pytest.raises(RecogError, match=r"Install recog 0\.0\.0"):
        open_executor(scheduler=machines.address).__enter__()


def test_work_waits_for_a_worker_and_a_lost_scheduler_is_explained(running, caplog, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    machines = running.fill(0)
    with (
        pytest.raises(RecogError, match="lost the Dask scheduler"),
        open_executor(scheduler=machines.address) as executor,
    ):
        while executor._client.nthreads():
            time.sleep(0.05)
        late = threading.Timer(0.2, machines.fill, [1])
        late.start()
        outcomes = executor.map(abs, range(-1, -100, -1))
        assert next(outcomes) == 1 and "has no workers" in caplog.text
        late.join()
        machines.scheduler.kill()
        machines.scheduler.wait()
        list(outcomes)
