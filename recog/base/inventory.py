"""What a saved folder holds: so that damage is noticed, and nobody else's file is taken for a part of it.

A manifest lists its folder's arrays, each with a checksum, and its other parts. Those of the first release
list nothing, so the names that it wrote stand here.
"""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from recog.base.types import Array

try:
    from xxhash import xxh3_64_hexdigest
except ImportError:  # A small install may lack it. Checksums are then neither written nor checked.
    xxh3_64_hexdigest = None  # type: ignore[assignment]

_FIRST_ARRAYS = {
    "model": "",
    "acoustic model": "self_loop_probabilities|transform",
    "command set": "background_states|phones",
    "grammar": "costs|kinds|states|texts",
    "graph": "arc_(costs|counts|steps)|node_labels|pronunciation_(costs|endings|words)|words",
    "language model": r"arc_(costs|offsets|targets|words)|backoff_(costs|states)|(codes|followers|gaps)_\d+"
    "|words",
    "lexicon": "pronunciations|words",
    "normaliser": "mean|variance",
    "projection": "matrix",
    "pronunciation guesser": "graphones",
    "tree": "answers|branches|phones|roots|subjects",
}
_FIRST_PARTS = {
    "model": "acoustic|commands|graph|guesser|lexicon|lm|narrowband",
    "acoustic model": "canonical|emissions|network|normaliser|phone_states|projection|tree",
    "command set": "grammar|graph|keywords|lexicon",
    "pronunciation guesser": "letter_names|ngrams",
}


def checksum(array: Array) -> str | None:
    """XXH3, which keeps up with memory. Every start checks some 150 MB, and CRC-32 would be felt."""
    if xxh3_64_hexdigest is None:
        return None
    return xxh3_64_hexdigest(np.asarray(array, order="C").reshape(-1).view(np.uint8).data)


def matches(array: Array, written: object) -> bool:
    return written is None or checksum(array) in (written, None)


def seal(manifest: Mapping[str, Any]) -> str | None:
    """A checksum of a manifest's other fields."""
    fields = {name: value for name, value in manifest.items() if name != "seal"}
    return checksum(np.frombuffer(json.dumps(fields, sort_keys=True).encode(), np.uint8))


def belongs(name: str, manifest: Mapping[str, Any]) -> bool:
    """Whether a file or folder of this name was saved with the manifest."""
    checksums, parts, kind = manifest.get("checksums"), manifest.get("parts"), str(manifest.get("kind"))
    array = name.removesuffix(".npy")
    if isinstance(checksums, dict) and isinstance(parts, list):
        return name in parts or (array != name and array in checksums)
    if array != name:
        # An emission family names its own arrays.
        return bool(re.fullmatch(_FIRST_ARRAYS.get(kind, ".+"), array))
    return bool(re.fullmatch(_FIRST_PARTS.get(kind, ""), name))
