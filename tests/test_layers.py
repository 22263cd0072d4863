"""Imports point down: by the contract in pyproject.toml, and in a running decode."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DECODE = """
import sys, recog, recog.vosk
from recog.cli.main import cli

folder, clip = sys.argv[1:]
model = recog.Model.load(folder)
assert model.transcribe(clip, preset="accurate").text
assert model.transcribe(clip, grammar=recog.Grammar.from_phrases(["stop three two"]), threshold=0).text
assert model.align(clip, "stop three two").words[0].phones
model.recognizer().accept(bytes(32000))
cli(["transcribe", clip, "--model", folder, "--adapt"], standalone_mode=False)
assert "recog.adaptation.mllr" in sys.modules
assert not (loaded := [name for name in sys.modules if name.startswith(("recog.training", "torch"))]), loaded
"""


def test_decoding_with_adaptation_imports_nothing_of_training(digits_model, digits):
    subprocess.run([sys.executable, "-c", DECODE, digits_model, digits / "train/audio/f1-00.ogg"], check=True)


@pytest.mark.parametrize(
    ("path", "source", "complaint"),
    [
        ("base/odd.py", "from recog import train", "recog.base is not allowed to import recog.training"),
        (
            "decoding/odd.py",
            "import recog.training.em",
            "recog.decoding is not allowed to import recog.training",
        ),
        ("unlisted/__init__.py", "", "- recog.unlisted"),
    ],
)
def test_the_contract_refuses_an_upward_import_or_an_unlisted_package(path, source, complaint, tmp_path):
    pytest.importorskip("importlinter")
    shutil.copytree(
        ROOT / "recog", tmp_path / "recog", ignore=shutil.ignore_patterns("models", "__pycache__")
    )
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "recog" / path).parent.mkdir(exist_ok=True)
    (tmp_path / "recog" / path).write_text(source)
    command = [sys.executable, "-c", "from importlinter.cli import lint_imports_command as run; run()"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and complaint in done.stdout
