"""A model with one damaged file is refused or else decodes. Bounds checks then find wild indices."""

import io
import json
import math
import os
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recog import Model
from recog.base.errors import RecogError
from recog.frontend.audio import read_audio
from tests.base.damage import strip_checksums

VALUES = [
    None,
    True,
    0,
    1,
    -1,
    2,
    40,
    2**31,
    10**30,
    0.5,
    1e-300,
    1e300,
    math.nan,
    math.inf,
    "inf",
    "",
    [],
    [1],
    {},
]
RESHAPINGS = [
    lambda a: a[:-1],
    lambda a: a[:0],
    lambda a: a[..., :-1],
    lambda a: a[::-1],
    lambda a: a[None],
    lambda a: np.concatenate([a, a]),
    np.zeros_like,
    lambda a: a.astype(np.float16),
]


def extremes(array):
    if array.dtype.kind == "f":
        return [0, -1, 1e-38, 1e30, -1e30, np.finfo(array.dtype).max, math.inf, -math.inf, math.nan]
    limits, top = np.iinfo(array.dtype), int(array.max(initial=0))
    return [
        n for n in (0, 1, -1, -2, 10, top, top + 1, limits.min, limits.max) if limits.min <= n <= limits.max
    ]


def places(fields):
    """Each dictionary of a manifest with each of its keys, but for the history, which nothing reads."""
    for key, value in fields.items():
        yield fields, key
        if isinstance(value, dict) and key != "history":
            yield from places(value)


def damaged(name, data, choose):
    """A file's bytes with one fault. `choose` picks from a sequence."""
    kind = choose(["value"] * 4 + ["form", "byte"])
    if kind == "byte":
        at = choose(range(len(data)))
        return data[:at] + bytes([data[at] ^ 1 << choose(range(8))]) + data[at + 1 :]
    if name.endswith(".json"):
        manifest = json.loads(data)
        fields, key = choose(list(places(manifest)))
        if kind == "form":
            del fields[key]
        else:
            fields[key] = choose(VALUES)
        return json.dumps(manifest).encode()
    array, file = np.load(io.BytesIO(data)), io.BytesIO()
    if kind == "form" or not array.size:
        array = choose(RESHAPINGS)(array)
    else:
        array.flat[choose(range(array.size))] = choose(extremes(array))
    np.save(file, array)
    return file.getvalue()


def use(folder, name, samples):
    model = Model.load(folder)
    if any(part in name for part in ("lexicon", "guesser", "tree")):
        model = model.with_lm(folder.with_name("words"))
    result = model.transcribe(samples, 16000, adapt="acoustic" in name, alternatives=2)
    for segment in result.segments:
        assert all(0 <= word.start <= word.end and 0 <= word.confidence <= 1 for word in segment.words)


@pytest.fixture(scope="module")
def folders(digits_model, tmp_path_factory):
    root = tmp_path_factory.mktemp("damaged")
    (root / "words").write_text("stop\nthree\nnines\n")
    shutil.copytree(digits_model, root / "plain")
    Model.load(digits_model).save(root / "compact", compact=True)
    strip_checksums(root)  # They would catch nearly all, and leave the other checks untried.
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RECOG_CACHE", str(root / "cache"))
        yield root / "plain", root / "compact"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=150)
@given(st.randoms(use_true_random=True))
def test_a_damaged_model_gives_a_result_or_our_error(folders, clip, random):
    folder = random.choice(folders)
    path = random.choice(sorted(path for path in folder.rglob("*") if path.is_file()))
    name, whole = str(path.relative_to(folder)), path.read_bytes()
    # A new file each time, because the last example's arrays may still be mapped.
    path.unlink()
    path.write_bytes(damaged(name, whole, random.choice))
    try:
        use(folder, name, read_audio(clip, 16000))
    except RecogError as error:
        assert error.problem
    finally:
        path.unlink()
        path.write_bytes(whole)


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="bounds checks are off")
def test_bounds_checks_are_on_when_asked_for():
    from recog.acoustic.tree import _descend

    roots, states = np.zeros((1, 1), np.int32) - 1, np.zeros((1, 1), np.int32)
    empty = np.zeros(0, np.uint8), np.zeros((0, 4), np.uint8), np.zeros((0, 2), np.int32)
    with pytest.raises(IndexError):
        _descend(roots, *empty, np.ones((4, 1), np.int32), states)
