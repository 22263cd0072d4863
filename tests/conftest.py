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
