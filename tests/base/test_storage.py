import errno
import json
import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pytest

from recog.base.errors import ModelError, OutputError
from recog.base.storage import (
    Saved,
    atomic,
    cache_folder,
    check_replaceable,
    discard,
    is_sealed,
    pack_strings,
    save,
    saving,
)
from tests.base.damage import strip_checksums

ARRAYS = {
    "rising": np.array([0, 2, 5], np.int32),
    "falling": np.array([0, 6, 5], np.int32),
    "table": np.arange(6, dtype=np.float32).reshape(2, 3).T,
    "infinite": np.array([-np.inf, 1]),
    "huge": np.array([1, -3e37], np.float32),
    "undefined": np.array([1, np.nan]),
    "words": pack_strings(["café", "", "b"]),
}


@pytest.fixture
def folder(tmp_path):
    save(tmp_path / "thing", "thing", 2, {"name": "é"}, ARRAYS)
    return tmp_path / "thing"


def test_round_trip(folder):
    saved = Saved(folder, "thing", 2)
    assert (saved.field("name", str), saved.strings("words")) == ("é", ("café", "", "b"))
    table = saved.finite("table", np.float32, None, 2)
    np.testing.assert_array_equal(table, ARRAYS["table"])
    assert table.flags.c_contiguous and not table.flags.writeable
    assert saved.offsets("rising", np.int32, 2, 5).tolist() == [0, 2, 5]
    assert saved.indices("rising", np.int32, 3, below=6).tolist() == [0, 2, 5]


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda s: s.field("name", int), "wrong type"),
        (lambda s: s.array("absent", np.int32, 3), "cannot be read"),
        (lambda s: s.array("rising", np.int64, 3), "has the type"),
        (lambda s: s.array("table", np.float32, 2, 3), "has the shape"),
        (lambda s: s.array("table", np.float32, None), "has the shape"),
        (lambda s: s.array("undefined", np.float64, 2), "NaN"),
        (lambda s: s.finite("infinite", np.float64, 2), "infinity"),
        (lambda s: s.finite("huge", np.float32, 2), "absurdly large"),
        (lambda s: s.indices("rising", np.int32, 3, below=5), "out of range"),
        (lambda s: s.indices("rising", np.int32, 3, below=6, lowest=1), "out of range"),
        (lambda s: s.offsets("rising", np.int32, 2, 6), "does not rise"),
        (lambda s: s.offsets("falling", np.int32, 2, 5), "does not rise"),
    ],
)
def test_every_getter_checks(folder, read, message):
    with pytest.raises(ModelError, match=message):
        read(Saved(folder, "thing", 2))


def test_truncated_and_pickled_arrays_are_refused(folder):
    (folder / "rising.npy").write_bytes((folder / "rising.npy").read_bytes()[:-2])
    np.save(folder / "table.npy", np.array([{}]), allow_pickle=True)
    for name, dtype in (("rising", np.int32), ("table", object)):
        with pytest.raises(ModelError, match="cannot be read"):
            Saved(folder, "thing", 2).array(name, dtype, None)


def test_wrong_kind_newer_format_and_damaged_manifest(folder):
    with pytest.raises(ModelError, match="not a recog graph"):
        Saved(folder, "graph", 2)
    with pytest.raises(ModelError, match="Upgrade"):
        Saved(folder, "thing", 1)
    (folder / "manifest.json").write_text("{")
    with pytest.raises(ModelError, match="damaged"):
        Saved(folder, "thing", 2)


def test_a_failed_save_leaves_the_earlier_one_and_a_good_one_replaces_it(folder):
    with pytest.raises(KeyboardInterrupt), saving(folder, "thing", 2, {"name": "new"}, {}):
        raise KeyboardInterrupt
    assert Saved(folder, "thing", 2).has("table")
    save(folder, "thing", 2, {"name": "new"}, {})
    assert not Saved(folder, "thing", 2).has("table")
    assert list(folder.parent.iterdir()) == [folder]


def test_other_peoples_files_are_never_replaced(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for target in (tmp_path, tmp_path / "notes"):
        with pytest.raises(OutputError, match="not a recog thing"):
            save(target, "thing", 1, {}, {})
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize("name", ["file/below", "folder", "n" * 300, "n" * 300 + "/below"], ids=len)
def test_an_unwritable_path_is_an_output_error(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    with pytest.raises(OutputError, match="cannot be written"), atomic(tmp_path / name) as temporary:
        temporary.write_text("x")
    assert len(list(tmp_path.iterdir())) == 2


def test_links_and_pipes_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to("real")
    with atomic(tmp_path / "link") as temporary:
        temporary.write_text("x")
    assert (tmp_path / "real").read_text() == "x"
    os.mkfifo(tmp_path / "pipe")
    with atomic(tmp_path / "pipe") as path:
        assert path.is_fifo()


def test_infinity_and_odd_names_are_saved_as_json(tmp_path):
    @dataclass(frozen=True)
    class Beams:
        beam: float = 1.0
        others: tuple[float, ...] = ()

    beams = Beams(math.inf, (-math.inf, 2.0))
    save(tmp_path / "t", "thing", 1, {"beams": asdict(beams), "skipped": ["caf\udce9.wav"], "scale": 1}, {})
    json.loads((tmp_path / "t" / "manifest.json").read_bytes().decode(), parse_constant=pytest.fail)
    saved = Saved(tmp_path / "t", "thing", 1)
    assert saved.settings("beams", Beams()) == beams and type(saved.field("scale", float)) is float


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_a_replaced_folder_keeps_its_permissions(folder, monkeypatch, platform):
    monkeypatch.setattr("sys.platform", platform)
    folder.chmod(0o750)
    save(folder, "thing", 2, {"name": "new"}, {})
    assert Saved(folder, "thing", 2).field("name", str) == "new" and folder.stat().st_mode & 0o777 == 0o750
    discard(folder)
    assert not list(folder.parent.iterdir())


def test_cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RECOG_CACHE", str(tmp_path))
    assert cache_folder("graphs") == tmp_path / "graphs"
    (tmp_path / "blocked").touch()
    assert cache_folder("blocked") is None


@pytest.mark.parametrize("place", [-1, -24])
def test_a_flipped_bit_is_noticed_and_the_first_releases_folders_still_open(folder, place):
    data = bytearray((folder / "table.npy").read_bytes())
    data[place] ^= 1
    (folder / "table.npy").write_bytes(data)
    with pytest.raises(ModelError, match=r"table\.npy does not match"):
        Saved(folder, "thing", 2).array("table", np.float32, 3, 2)
    strip_checksums(folder)
    assert Saved(folder, "thing", 2).array("table", np.float32, 3, 2).shape == (3, 2)


def test_a_lost_array_is_not_taken_for_one_that_was_never_saved(folder):
    (folder / "table.npy").unlink()
    assert Saved(folder, "thing", 2).has("table")


def test_a_seal_shows_any_edit_of_the_manifest(folder):
    assert is_sealed(folder)
    (folder / "manifest.json").write_bytes((folder / "manifest.json").read_bytes().replace(b"name", b"nane"))
    assert not is_sealed(folder) and not is_sealed(folder / "absent")


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("name", ["alice", "mine.npy", "acoustic/NOTES.md", "acoustic/tree/mine.npy"])
def test_nothing_that_was_added_to_a_saved_folder_is_deleted(tmp_path, name, is_old):
    def save_model(folder):
        with (
            saving(folder, "model", 1, {}, {}) as model,
            saving(model / "acoustic", "acoustic model", 1, {}, {}) as parts,
        ):
            save(parts / "tree", "tree", 1, {}, {"roots": ARRAYS["rising"]})

    save_model(tmp_path / "m")
    if is_old:
        strip_checksums(tmp_path)
    check_replaceable(tmp_path / "m", "model")
    (save_model if name == "alice" else Path.touch)(tmp_path / "m" / name)
    with pytest.raises(OutputError, match=f"would delete {name},"):
        save_model(tmp_path / "m")


@pytest.mark.parametrize("is_told", [False, True], ids=["bound from the same disk", "another disk"])
def test_a_mount_point_is_filled_where_it_stands(tmp_path, monkeypatch, is_told):
    (volume := tmp_path / "volume").mkdir()
    inode, replace = volume.stat().st_ino, os.replace

    def busy(source, target):
        if Path(target) == volume:
            raise OSError(errno.EBUSY, "Device or resource busy")
        replace(source, target)

    monkeypatch.setattr(os, "replace", busy)
    monkeypatch.setattr(Path, "is_mount", lambda path: is_told and path == volume)
    save(volume, "thing", 2, {}, ARRAYS)
    save(volume, "thing", 2, {}, {"words": ARRAYS["words"]})
    assert volume.stat().st_ino == inode and Saved(volume, "thing", 2).strings("words")[0] == "café"
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["manifest.json", "volume", "words.npy"]


def test_a_cache_that_cannot_be_written_is_still_read(tmp_path, monkeypatch):
    monkeypatch.setenv("RECOG_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)
    assert cache_folder("graphs") == tmp_path / "graphs"


def test_an_install_without_xxhash_opens_and_saves_all_the_same(folder, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("recog.base.inventory.xxh3_64_hexdigest", None)
        assert Saved(folder, "thing", 2).strings("words")[0] == "café" and is_sealed(folder)
        save(tmp_path / "plain", "thing", 2, {}, ARRAYS)
    assert Saved(tmp_path / "plain", "thing", 2).strings("words")[0] == "café"
    assert not is_sealed(tmp_path / "plain")
