"""Where the work on shards runs. Results keep their order, so the number of jobs never changes a sum."""

import functools
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from recog.base.errors import RecogError, SettingsError
from recog.base.settings import require

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Executor(Protocol):
    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """`function` of each item, in the order of the items."""
        ...


def open_executor(jobs: int | None = None, scheduler: str | None = None) -> AbstractContextManager[Executor]:
    """Threads of this process, or the workers of the Dask scheduler at an address."""
    if scheduler is None:
        return nullcontext(Threads(jobs))
    if jobs is not None:
        raise SettingsError(
            "jobs and scheduler do not go together", "A cluster uses all its workers' threads."
        )
    try:
        from recog.workers.cluster import join
    except ImportError as error:
        problem = f"a cluster needs Dask, which cannot be imported ({error})"
        raise RecogError(problem, "Install it with: pip install 'dask[distributed]'") from None
    return join(scheduler)


class Threads:
    """Threads of this process. The kernels release the GIL, so they do run side by side."""

    def __init__(self, jobs: int | None = None) -> None:
        require(jobs is None or jobs >= 1, "jobs must be at least 1")
        self.jobs = jobs or _usable_cores()

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        with _libraries(len(sys.modules)).limit(limits=1, user_api="blas"):
            yield from map(function, items) if self.jobs == 1 else self._map_on_pool(function, items)

    def _map_on_pool(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        pool = ThreadPoolExecutor(self.jobs)
        waiting: deque[Future[Outcome]] = deque()
        try:
            for item in items:
                waiting.append(pool.submit(function, item))
                # Outcomes can be large, so only a few run ahead of their consumer.
                if len(waiting) > 3 * self.jobs:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


@functools.lru_cache(maxsize=1)
def _libraries(num_modules: int) -> ThreadpoolController:
    """Finding them takes as long as decoding a short command, and only an import can add one."""
    return ThreadpoolController()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
