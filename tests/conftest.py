from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from recog.cli.main import cli

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real corpora and reference features that may stand beside the checkout."""
    if not (SHARED / "corpora").is_dir():
        pytest.skip("the real corpora are not at ../shared")
    return SHARED


@pytest.fixture(scope="session")
def recog():
    """Runs the command line in this process. The result has `exit_code`, `stdout` and `stderr`."""

    def run(*arguments, stdin=None):
        return CliRunner().invoke(cli, [str(a) for a in arguments], input=stdin, catch_exceptions=False)

    return run


@pytest.fixture(scope="session")
def digits():
    """The synthetic corpus: `train`, `test` and `lexicon.dic`."""
    return Path(__file__).parent / "data" / "digits"


@pytest.fixture(scope="session")
def digits_model(recog, digits, tmp_path_factory):
    """The folder of a model trained on `digits` with the default settings."""
    folder = tmp_path_factory.mktemp("digits") / "model"
    done = recog("train", digits / "train", "--lexicon", digits / "lexicon.dic", "--out", folder)
    assert done.exit_code == 0, done.stderr
    return folder


@pytest.fixture
def copy_corpus(tmp_path):
    """Copies a Kaldi folder's tables, so that a test can edit them. `keep` chooses among the ids."""

    def copy(source, keep=lambda name: True):
        folder = tmp_path / f"corpus-{len(list(tmp_path.iterdir()))}"
        folder.mkdir()
        for table in ("text", "utt2spk", "wav.scp"):
            lines = [line for line in (source / table).read_text().splitlines() if keep(line.split()[0])]
            (folder / table).write_text(
                "".join(f"{line}\n" for line in lines).replace(" audio/", f" {source}/audio/")
            )
        return folder

    return copy
