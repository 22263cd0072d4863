"""Compiled graphs, kept on disk under a digest of all that they were made from."""

import contextlib
import hashlib
import logging
import os
from pathlib import Path

import numpy as np

from recog.base.errors import ModelError, OutputError
from recog.base.phones import PhoneContext
from recog.base.storage import cache_folder, discard, is_sealed
from recog.lm.lexicon import Lexicon
from recog.lm.ngram import NgramModel, is_marker
from recog.search.graph.acceptor import WordAcceptor, report_missing
from recog.search.graph.compile import compile_graph
from recog.search.graph.graph import Graph, GraphSettings

log = logging.getLogger(__name__)

MAX_CACHE_BYTES = 4 << 30

_DEFAULTS = GraphSettings()
_COMPILER_MODULES = "acceptor", "compile", "flatten", "fst", "graph", "transducers"


def cached_graph(
    lm: NgramModel | WordAcceptor,
    lexicon: Lexicon,
    context: PhoneContext,
    settings: GraphSettings = _DEFAULTS,
) -> Graph:
    """As `compile_graph`. A graph that was compiled before is loaded, without importing pynini."""
    root = cache_folder("graphs")
    if root is None:
        return compile_graph(lm, lexicon, context, settings)
    folder = root / _digest(lm, lexicon, context, settings)
    if graph := _cached(folder):
        report_missing([word for word in lm.words if word not in lexicon and not is_marker(word)])
        with contextlib.suppress(OSError):
            os.utime(folder)
        return graph
    graph = compile_graph(lm, lexicon, context, settings)
    try:
        graph.save(folder)
    except OutputError as error:
        log.warning("The graph will have to be compiled again next time. %s", error)
    with contextlib.suppress(OSError):  # Another process may be doing the same.
        _evict(root)
    return graph


def _cached(folder: Path) -> Graph | None:
    with contextlib.suppress(ModelError):
        if is_sealed(folder):
            return Graph.load(folder)
    discard(folder)
    return None


def _digest(
    lm: NgramModel | WordAcceptor, lexicon: Lexicon, context: PhoneContext, settings: GraphSettings
) -> str:
    if isinstance(lm, WordAcceptor):
        parts = [repr((tuple(lm.words), int(lm.start))).encode()]
        parts += [np.asarray(array, np.float64).tobytes() for array in lm[2:]]
    else:
        parts = [lm.digest().encode()]
    parts.append(repr([lexicon.get(word) for word in lm.words]).encode())
    parts.append(repr((tuple(context.phones), context.num_states, context.digest(), settings)).encode())
    parts += [Path(__file__).with_name(f"{name}.py").read_bytes() for name in _COMPILER_MODULES]
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:32]


def _evict(root: Path) -> None:
    """Delete the graphs that were used longest ago until the rest fit. The newest always stays."""
    folders = sorted(root.glob("[0-9a-f]" * 32), key=lambda folder: folder.stat().st_mtime, reverse=True)
    total_bytes = 0
    for rank, folder in enumerate(folders):
        total_bytes += sum(file.stat().st_size for file in folder.iterdir())
        if rank and total_bytes > MAX_CACHE_BYTES:
            discard(folder)
