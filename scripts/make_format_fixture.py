"""Write tiny models of every kind in today's format, which later releases must still open.

    python -m scripts.make_format_fixture

Run it once for each new format version, and never replace an earlier version's archive.
"""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import recog
from recog.acoustic.registry import FAMILIES
from recog.base.settings import override
from recog.model import FORMAT
from recog.training.recipe import Recipe

DATA = Path(__file__).parents[1] / "tests" / "data"
CLIP = "digits/train/audio/f1-01.ogg"
TINY = {
    "data": {"copies": ["clean"]},
    "hmm": {"states": 70, "components": 140, "states_per_phone": 3},
    "transforms": {"dimension": 12, "splice_radius": 2},
}


def models() -> Iterator[tuple[str, recog.Model, bool]]:
    """Each with its name, and whether to save it compact."""

    def train(**settings: object) -> recog.Model:
        recipe = override(Recipe(), TINY | settings)
        return recog.train(DATA / "digits/train", DATA / "digits/lexicon.dic", recipe=recipe)

    model = train(narrowband={"iterations": 6})
    yield "gaussian", model, False
    yield "compact", model, True
    yield "adapted", recog.adapt(model, DATA / "digits/train"), False
    yield "words", model.with_words(["Seven One"]), False
    phrases = recog.Grammar.from_phrases({"call zero five four seven one": "dial", "stop": "halt"})
    yield "commands", model.with_grammar(phrases), True
    yield "keywords", model.with_grammar(recog.Grammar.keywords(["zero", "seven"])), True
    for name in FAMILIES:
        if name != "gaussian":
            yield name, train(emission=name, adaptive={"rounds": 0}), False
    network = train(emission="network", network={"width": 64, "blocks": 2, "epochs": 25, "batch_rows": 4})
    yield "network", network, False
    dial = recog.Grammar.from_jsgf("public <dial> = call <who>;", lists={"who": ["zero five four seven one"]})
    note = recog.Grammar.from_jsgf("public <note> = call <text>;")
    yield "assistant", network.with_grammars({"dial": dial, "note": note}).with_wake("go go"), True


def main() -> None:
    archive = DATA / "formats" / f"format-{FORMAT}"
    if archive.with_suffix(".tar.xz").exists():
        sys.exit(f"{archive}.tar.xz exists, and must stay as it is")
    with tempfile.TemporaryDirectory() as temporary:
        folder, results = Path(temporary), {}
        for name, model, compact in models():
            model.save(folder / name, compact=compact)
            threshold = 0 if name == "keywords" else None
            results[name] = recog.Model.load(folder / name).transcribe(DATA / CLIP, threshold=threshold).text
        (folder / "expected.json").write_text(json.dumps({"clip": CLIP, "results": results}, indent=1))
        shutil.make_archive(str(archive), "xztar", folder)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
