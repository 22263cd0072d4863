"""The executor that runs on the workers of a Dask scheduler."""

import itertools
import logging
import pickle
import pkgutil
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError, get_address_host_port

from recog.base.errors import RecogError, SettingsError
from recog.base.version import __version__
from recog.workers.executor import Item, Outcome
from recog.workers.parcel import Notice, Parcel, Reply

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5
_POLL_SECONDS = 2
# Enough to keep a thread busy while the oldest outcome is awaited, and few enough to bound the memory.
_TASKS_PER_THREAD = 4


@contextmanager
def join(address: str) -> Iterator["Cluster"]:
    try:
        get_address_host_port(address)  # Given none, a client would start a cluster of its own.
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        problem = f"'{address}' is not a scheduler's address ({error})"
        raise SettingsError(problem, "Write it as tcp://HOST:PORT.") from None
    except (OSError, ImportError) as error:
        remedy = "Check the address, and that `dask scheduler` is running there."
        raise RecogError(f"cannot reach a Dask scheduler at {address} ({error})", remedy) from None
    with client:
        cluster = Cluster(client, address)
        cluster.check_versions()
        yield cluster


class _Sent(NamedTuple):
    function: Callable[[Any], Any]
    parcel: Parcel
    copies: dict[str | None, Future]  # by worker, and the original under None


class Cluster:
    """Dask repeats a lost worker's tasks elsewhere, so the functions must be safe to call twice."""

    def __init__(self, client: Client, address: str) -> None:
        self._client, self._address = client, address
        self._was_empty = False
        self._sent: _Sent | None = None

    def check_versions(self) -> None:
        """Asks through the standard library, which works even where recog is missing."""
        question = pkgutil.resolve_name, "recog:__version__"
        with self._failures_explained():
            versions = self._client.run(*question, on_error="return")
            try:
                versions[self._address] = self._client.run_on_scheduler(*question)
            except ImportError as error:
                versions[self._address] = error
        for machine, version in versions.items():
            # An OSError comes from a worker that has just gone.
            if version != __version__ and not isinstance(version, OSError):
                has = f"recog {version}" if isinstance(version, str) else "no recog"
                remedy = f"Install recog {__version__} for the scheduler and every worker."
                raise RecogError(f"{machine} has {has}", remedy)

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        told: set[Notice] = set()
        for reply in self._replies(function, items):
            # Each worker has its own memory of what it has already said.
            for notice in reply.notices:
                if notice not in told:
                    told.add(notice)
                    logging.getLogger(notice.logger).log(notice.level, "%s", notice.message)
            if reply.error:
                raise reply.error
            yield reply.outcome

    def _replies(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Reply]:
        """Dask cancels the tasks whose futures are dropped, as they are when the consumer stops early."""
        _, parcel, copies = self._send(function)
        threads = self._threads()
        waiting: deque[Future] = deque()
        for index, item in enumerate(items):
            if index and index % (_TASKS_PER_THREAD * max(len(threads), 1)) == 0:
                threads = self._threads()
            # Left to itself, Dask would start every task on the worker that has the parcel.
            worker = threads[index % len(threads)] if threads else None
            if worker not in copies:
                copies[worker] = self._submit(worker, Parcel.keep, copies[None])
            waiting.append(self._submit(worker, Parcel.call, copies[worker], parcel.pack(item)))
            while len(waiting) > _TASKS_PER_THREAD * len(threads):
                yield self._reply(waiting.popleft())
        while waiting:
            yield self._reply(waiting.popleft())

    def _send(self, function: Callable[[Any], Any]) -> _Sent:
        """The last function stays on the workers, since it may be mapped again for each long recording."""
        if self._sent is None or self._sent.function != function:
            parcel = Parcel.of(function)
            # A task's result, unlike scattered data, is made again if every worker that holds it dies.
            self._sent = _Sent(function, parcel, {None: self._submit(None, Parcel.keep, parcel)})
        return self._sent

    def _submit(self, worker: str | None, function: Callable[..., Any], *arguments: Any) -> Future:
        """Another worker takes the task if this one dies or falls behind."""
        key = f"recog_{function.__name__}-{uuid.uuid4().hex}"
        options: dict[str, Any] = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with self._failures_explained(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, key=key, **options)

    def _reply(self, future: Future) -> Reply:
        with self._failures_explained():
            while True:
                try:
                    return pickle.loads(future.result(timeout=_POLL_SECONDS))
                except TimeoutError:
                    if future.status == "error":
                        raise
                    self._threads()

    def _threads(self) -> list[str]:
        """The worker of each thread, with the workers taking turns. The user is told if there are none."""
        with self._failures_explained():
            counts = self._client.nthreads()
        if not counts and not self._was_empty:
            log.warning("%s has no workers: waiting for one to join.", self._address)
        self._was_empty = not counts
        turns = itertools.zip_longest(*([worker] * count for worker, count in counts.items()))
        return [worker for turn in turns for worker in turn if worker]

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker as error:
            problem = f"one task has killed several workers, the last at {error.last_worker.address}"
            raise RecogError(problem, "See their logs: they may need more memory.") from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
                raise
            remedy = "Start it again, and repeat this command."
            raise RecogError(f"lost the Dask scheduler at {self._address}", remedy) from None
