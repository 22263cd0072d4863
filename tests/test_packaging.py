"""What a wheel would hold, as far as that can be told without building one."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_package_is_listed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = set()
    for top in ("recog", "frontend", "lm", "search"):
        for path in (ROOT / top).rglob("__init__.py"):
            found.add(
                ".".join(("recog", *path.parent.relative_to(ROOT).parts)).replace("recog.recog", "recog")
            )
    assert set(listed) == found
