"""The manual's generated blocks. Each stands between `<!-- NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from recog.base.storage import atomic

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"

_BLOCK = re.compile(r"<!-- ([\w.-]+) -->\s*(.*?)\s*<!-- end -->", re.DOTALL)


def blocks_of(page: Path) -> dict[str, str]:
    return dict(_BLOCK.findall(page.read_text(encoding="utf-8")))


def fill(page: Path, blocks: Mapping[str, str], out: Path | None = None) -> None:
    """Replace those of the page's blocks that are given, and keep the others."""

    def filled(block: re.Match[str]) -> str:
        name = block[1]
        return f"<!-- {name} -->\n\n{blocks[name]}\n\n<!-- end -->" if name in blocks else block[0]

    text = _BLOCK.sub(filled, page.read_text(encoding="utf-8"))
    with atomic(out or page) as temporary:
        temporary.write_text(text, encoding="utf-8")


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    first, *rest = (f"| {' | '.join(map(str, row))} |" for row in (heads, *rows))
    return "\n".join([first, "|---" * len(heads) + "|", *rest])
