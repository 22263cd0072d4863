"""Live recognition: audio in chunks of any size, partial words at once, and a segment at each pause."""

from collections.abc import Callable
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from recog.base.errors import SettingsError
from recog.base.phones import SILENCE
from recog.base.scores import BLOCK_FRAMES
from recog.base.settings import require
from recog.base.types import AnyPath, Array
from recog.decoding.live_search import LiveSearch
from recog.decoding.options import OptionKeywords
from recog.decoding.transcriber import Transcriber
from recog.frontend.audio import Conformer
from recog.lm.grammar import Grammar
from recog.results import Segment, Word


class Recognizer:
    """One stream of audio, for one thread at a time. Get it from `Model.recognizer`.

    Audio is taken in hops of a fixed length, so how it is cut into chunks changes nothing.
    """

    def __init__(
        self,
        make_transcriber: Callable[[OptionKeywords], Transcriber],
        options: OptionKeywords,
        sample_rate: int,
        pause_seconds: float | None = None,
    ) -> None:
        self._make_transcriber, self._options = make_transcriber, options
        self._transcriber = transcriber = self._live_transcriber(options)
        self._conformer = Conformer(sample_rate, transcriber.bands.sample_rate, transcriber.options.channel)
        usual = transcriber.bands.usual
        self._settings, self._silent_states = usual.cepstra, set(~usual.tree.roots[SILENCE])
        self._endpoint, self._pause_rules = usual.rules.endpoint, usual.rules.pauses
        self.pause_seconds = self._endpoint.pause_seconds if pause_seconds is None else pause_seconds
        self._search = LiveSearch.of(transcriber)
        self._waiting = np.zeros(0, np.float32)
        self._first_frame = 0  # cepstral
        self.rejections = 0
        """How many stretches of speech the grammar has rejected."""

    def accept(self, chunk: bytes | bytearray | memoryview | ArrayLike) -> list[Segment]:
        """Take the next audio.

        Parameters
        ----------
        chunk : bytes or array
            16-bit little-endian mono, or samples as [sample] or [sample, channel]. Any length will do.

        Returns
        -------
        list of Segment
            Those that a pause has just ended, most often none. Times count from the start of the stream.

        Raises
        ------
        InputError
            If the samples hold NaN or infinity. The chunk is dropped, and the stream may go on.
        """
        return self._take(self._conformer.accept(chunk))

    def finish(self) -> list[Segment]:
        """End the segment under way, as at the end of the audio. Any further audio carries on in time."""
        segments = self._take(self._conformer.finish())
        whole = len(self._waiting) // self._settings.shift_samples * self._settings.shift_samples
        self._search.add(self._waiting[:whole])
        self._waiting = self._waiting[whole:]
        self._search.refresh(final=True)
        return segments + self._end_segment(0, is_last=True)

    def reset(self) -> None:
        """Forget the segment under way."""
        self._start_segment(0)

    def set_grammar(self, grammar: Grammar | AnyPath | None) -> None:
        """Listen for another grammar, or with None for the model's own task, from the last segment's end."""
        self.set_options(grammar=grammar)

    def set_options(self, **options: Unpack[OptionKeywords]) -> None:
        """Change some of the options given to `Model.recognizer`, from the last segment's end."""
        require("channel" not in options, "a stream's channel cannot be changed")
        self._transcriber = self._live_transcriber(self._options | options)
        self._options = self._options | options
        self._search.switch(self._transcriber)

    @property
    def pause_seconds(self) -> float:
        """A pause of this length ends a segment."""
        return self._pause_seconds

    @pause_seconds.setter
    def pause_seconds(self, seconds: float) -> None:
        longest = self._pause_rules.longest_seconds
        require(0.1 <= seconds <= longest, f"pause_seconds must be from 0.1 to {longest:g}")
        self._pause_seconds = seconds

    @property
    def seconds(self) -> float:
        """How much audio has been taken."""
        held_seconds = self._search.seconds + len(self._waiting) / self._settings.sample_rate
        return round(self._first_frame * self._settings.frame_seconds + held_seconds, 3)

    @property
    def partial(self) -> str:
        """The words since the last segment. They may yet change."""
        return " ".join(word.word for word in self.partial_words)

    @property
    def partial_words(self) -> tuple[Word, ...]:
        """The same, with times. Their confidences are not yet known, and read 1."""
        hypothesis = self._search.decoder.best_path(final=False)
        words = tuple(each for each in hypothesis.words if each.word in self._transcriber.vocabulary)
        if not words or self._search.is_steady:
            return ()
        return self._transcriber.words(hypothesis._replace(words=words), self._first_frame)

    def _live_transcriber(self, options: OptionKeywords) -> Transcriber:
        if options.get("adapt") or options.get("adapt_with"):
            raise SettingsError(
                "live recognition cannot adapt", "Make a model with `recog adapt`, and use that."
            )
        return self._make_transcriber(options)

    def _take(self, samples: Array) -> list[Segment]:
        hop = BLOCK_FRAMES * self._settings.shift_samples
        samples, segments = np.concatenate([self._waiting, samples]), []
        whole = len(samples) // hop * hop
        self._waiting = samples[whole:].copy()
        for start in range(0, whole, hop):
            self._search.add(samples[start : start + hop])
            self._search.refresh(final=False)
            if self._search.is_steady:
                if self._search.seconds > 1.5 * self._pause_rules.steady_seconds:
                    self._start_segment(self._pause_rules.steady_seconds)
            # A search under a poor normalisation may take speech for silence, so it must be fresh to end.
            elif self._has_paused() and (not self._search.refresh(final=True) or self._has_paused()):
                segments += self._end_segment(self._endpoint.carried_seconds)
            elif self._search.seconds >= self._pause_rules.longest_seconds:
                segments += self._end_segment(0)
        return segments

    def _has_paused(self) -> bool:
        search, decoder, rules = self._search, self._search.decoder, self._endpoint
        if self.pause_seconds <= self._pause_rules.steady_seconds and search.ends_steadily:
            return True
        if decoder.best_state not in self._silent_states:
            return False
        so_far = decoder.best_path(final=False)
        if not so_far.words:
            # Keywords are sought only at a segment's end, so here loudness must tell where a pause is.
            enough = rules.dip_seconds if search.seconds > rules.wordless_seconds else self.pause_seconds
            return search.quiet_seconds + search.pending_quiet_seconds >= enough
        silent_frames = decoder.num_frames - so_far.words[-1].end_frame
        silent_seconds = (
            silent_frames * self._transcriber.bands.usual.frame_seconds + search.pending_quiet_seconds
        )
        is_long = search.seconds > rules.long_seconds * self.pause_seconds / rules.pause_seconds
        if is_long and not self._transcriber.task.needs_whole_sentences:
            return silent_seconds >= rules.breath_seconds
        if silent_seconds < self.pause_seconds:
            return False
        ended = decoder.best_path()
        is_complete = ended.reached_final and ended.text == so_far.text
        return is_complete or silent_seconds >= rules.patience * self.pause_seconds

    def _end_segment(self, carried_seconds: float, is_last: bool = False) -> list[Segment]:
        search, shift = self._search, self._settings.frame_seconds
        segments: list[Segment] = []
        if search.may_be_speech:
            searched, length = search.finish(is_last), round(search.seconds / shift)
            segments += self._transcriber.conclude(searched, self._first_frame, length).segments
            if segments or searched.decoder.best_path(final=False).words:
                self.rejections += not segments
                search.remember_voice()
        kept_seconds = 0.0 if is_last else carried_seconds + search.pending_seconds
        if segments:
            end_seconds = self._first_frame * shift + search.seconds
            kept_seconds = min(kept_seconds, max(end_seconds - segments[-1].end, 0))
        self._start_segment(kept_seconds)
        return segments

    def _start_segment(self, carried_seconds: float) -> None:
        self._first_frame += self._search.restart(int(carried_seconds / self._settings.frame_seconds))
