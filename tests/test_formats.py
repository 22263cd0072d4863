"""Models that a release saved open whole in every later one. `scripts.make_format_fixture` made them."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from recog import Model
from recog.model import FORMAT

DATA = Path(__file__).parent / "data"


def arrays(folder):
    return {path.relative_to(folder): np.load(path) for path in folder.rglob("*.npy")}


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_kind_of_model_still_opens_whole(version, tmp_path):
    with tarfile.open(DATA / "formats" / f"format-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    expected = json.loads((tmp_path / "expected.json").read_text())
    for name, text in expected["results"].items():
        model = Model.load(tmp_path / name)
        threshold = 0 if name == "keywords" else None
        assert text and model.transcribe(DATA / expected["clip"], threshold=threshold).text == text, name
        if version == FORMAT:
            before = arrays(tmp_path / name)
            model.save(tmp_path / "again", compact=any("codes" in path.name for path in before))
            after = arrays(tmp_path / "again")
            assert after.keys() == before.keys(), name
            for path in before:
                np.testing.assert_allclose(after[path], before[path], rtol=1e-6, err_msg=f"{name}/{path}")
