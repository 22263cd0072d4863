"""The decoding graph, and its compiler."""

from recog.search.graph.graph import (
    ARC,
    COST_STEP,
    END,
    FIRST_BOUNDARY,
    FORMAT,
    JUNCTION,
    Graph,
    GraphSettings,
    first_word_label,
)

__all__ = [
    "ARC",
    "COST_STEP",
    "END",
    "FIRST_BOUNDARY",
    "FORMAT",
    "JUNCTION",
    "Graph",
    "GraphSettings",
    "first_word_label",
]
