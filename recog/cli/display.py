"""Notices and progress on standard error: bars on a terminal, plain lines in a log."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from recog.base import progress

if TYPE_CHECKING:
    from rich.progress import Progress

SECONDS_BETWEEN_LINES = 15


@contextmanager
def notices_and_progress(quiet: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("recog"), _Notices()
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        with progress.shown_on(None if quiet else _Bars() if sys.stderr.isatty() else _lines):
            yield
    finally:
        logger.removeHandler(handler)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


@contextmanager
def _lines(description: str, total: float | None) -> Iterator[progress.Advance]:
    """Say nothing of a quick task, and report a slow one now and then."""
    done, last_line = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, last_line
        done += amount
        if time.monotonic() - last_line > SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            print(f"{description}: {done / total:.0%}" if total else description, file=sys.stderr)

    yield advance


class _Bars:
    """One bar for each task under way. They vanish when the outermost task ends."""

    def __init__(self) -> None:
        self._bars: Progress | None = None

    @contextmanager
    def __call__(self, description: str, total: float | None) -> Iterator[progress.Advance]:
        outermost = self._bars is None
        bars = self._bars = self._bars or _start_bars()
        bar = bars.add_task(description, total=total)
        try:
            yield lambda amount: bars.advance(bar, amount)
        finally:
            bars.remove_task(bar)
            if outermost:
                bars.stop()
                self._bars = None


def _start_bars() -> "Progress":
    from rich import progress as rich
    from rich.console import Console

    bars = rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        # Results bound for a file or a pipe must not be diverted to the terminal.
        redirect_stdout=sys.stdout.isatty(),
    )
    bars.start()
    return bars
