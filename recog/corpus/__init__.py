"""Recordings with their transcripts and speakers."""

from recog.corpus.corpus import is_corpus, read_corpus, read_inputs, read_references
from recog.corpus.kaldi import read_speakers, read_table
from recog.corpus.listing import AUDIO_SUFFIXES, as_id

__all__ = [
    "AUDIO_SUFFIXES",
    "as_id",
    "is_corpus",
    "read_corpus",
    "read_inputs",
    "read_references",
    "read_speakers",
    "read_table",
]
