"""Recordings of one speaker, which are normalised and adapted together."""

from collections.abc import Sequence

from recog.corpus.utterance import Utterance


def speaker_groups(utterances: Sequence[Utterance], max_size: int) -> list[list[int]]:
    """Indices of utterances, each speaker's split evenly. One whose speaker is unknown stands alone."""
    by_speaker: dict[str | int, list[int]] = {}
    for index, utterance in enumerate(utterances):
        by_speaker.setdefault(index if utterance.speaker is None else utterance.speaker, []).append(index)
    groups = []
    for indices in by_speaker.values():
        parts = -(-len(indices) // max_size)
        groups += [indices[len(indices) * k // parts : len(indices) * (k + 1) // parts] for k in range(parts)]
    return sorted(groups)
