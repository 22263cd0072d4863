import pytest

from recog.decoding.options import Options
from recog.search.decoder import SearchSettings


class Emissions:
    def scores(self, frames):
        return "exact"

    def quick_scores(self, frames):
        return "quick"


@pytest.mark.parametrize(
    ("options", "beam", "scores"),
    [
        ({}, 10, "quick"),
        ({"adapt": True}, 11.5, "exact"),
        ({"adapt_with": ("vtln",), "preset": "fast"}, 9.2, "exact"),
        ({"adapt_with": ("vtln",), "adapt": False}, 10, "quick"),
        ({"adapt": True, "beam": 7.0}, 7, "exact"),
        ({"preset": "accurate"}, 12, "exact"),
    ],
)
def test_an_adapted_model_gets_a_wider_beam_and_exact_scores(options, beam, scores):
    chosen = Options(**options)
    assert chosen.search(SearchSettings(beam=10)).beam == pytest.approx(beam)
    assert chosen.scores(Emissions(), None) == scores
