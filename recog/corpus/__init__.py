"""Recordings with their transcripts and speakers."""

from recog.corpus.corpus import AUDIO_SUFFIXES, as_id, read_corpus, read_inputs, read_speakers, read_table

__all__ = ["AUDIO_SUFFIXES", "as_id", "read_corpus", "read_inputs", "read_speakers", "read_table"]
