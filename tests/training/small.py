"""A corpus and a recipe that make every kind of training step in about a second."""

import tomllib

from recog.base.settings import override
from recog.training.recipe import Recipe

SETTINGS = """
monophones = { iterations = 3 }
triphones = { iterations = 1 }
lda = { iterations = 3 }
transforms = { splice_radius = 1, dimension = 12 }
final = { iterations = 2 }
adaptive = { rounds = 1, iterations = 2 }
"""
RECIPE = override(Recipe(), tomllib.loads(SETTINGS))


def is_chosen(name):
    """Two recordings each of three speakers."""
    return name[:2] in ("f1", "m1", "m2") and name[-2:] in ("01", "02")


def contents(folder):
    """Every byte of a saved model."""
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
