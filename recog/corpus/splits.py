"""The choice among a corpus's training, development and test sets."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from recog.base.text import list_some
from recog.corpus.listing import Listing

log = logging.getLogger(__name__)

_NAMES = {
    "train": ("train", "training"),
    "dev": ("dev", "devel", "development", "val", "valid", "validation"),
    "test": ("test", "testing", "eval", "evaluation"),
    # Common Voice's lists of clips that were rejected, or that nobody has judged.
    "unchecked": ("invalidated", "other", "reported"),
}


def split_of(path: Path) -> str | None:
    """By a word of its name, as in `dev-clean` or `libri_cuts_train.jsonl.gz`."""
    words = set(re.findall("[a-z]+", path.name.lower()))
    return next((split for split, names in _NAMES.items() if words.intersection(names)), None)


def ranked(paths: Sequence[Path], wanted: str) -> list[Path]:
    """The wanted split first. Unseen speech stands in for unseen speech, before a list of everything."""
    held_out = () if wanted == "train" else ("dev", "test")
    order = [wanted, *held_out, None, *_NAMES]
    return sorted(paths, key=lambda path: (order.index(split_of(path)), path.name))


def announce(chosen: Path, paths: Sequence[Path]) -> None:
    if others := [path for path in paths if path != chosen]:
        names = list_some([path.name for path in others])
        log.info("Using %s. To use another split (%s), give its path, such as %s", chosen, names, others[0])


def folders_in(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_dir() and not path.name.startswith("."))
    except OSError:
        return []


def top_folders(folder: Path) -> list[Path]:
    """Those in a folder, below any that only wrap one another, as an unpacked archive's do."""
    while len(inner := [path for path in folders_in(folder) if path.name != "__MACOSX"]) == 1:
        folder = inner[0]
    return inner


def split_folders(listing: Listing) -> list[Path]:
    """The top folders that are named as splits, the wanted one first. Empty unless they differ."""
    named = [path for path in top_folders(listing.folder) if split_of(path) not in (None, "unchecked")]
    return ranked(named, listing.split) if len(set(map(split_of, named))) > 1 else []


def choose_folder(listing: Listing) -> Path | None:
    if not (named := split_folders(listing)):
        return None
    announce(named[0], named)
    return named[0]


def announce_all(listing: Listing) -> None:
    if listing.need_text and (named := split_folders(listing)):
        names = list_some([path.name for path in named])
        log.warning("using every split (%s). To use one, give its path, such as %s", names, named[0])
