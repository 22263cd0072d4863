"""Live recognition: audio in chunks of any size, partial words at once, and a segment at each pause."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike

from recog.base.errors import SettingsError
from recog.base.phones import SILENCE
from recog.base.scores import BLOCK_FRAMES
from recog.base.settings import require
from recog.base.text import fold
from recog.base.types import AnyPath, Array
from recog.decoding.events import Event, EventKind
from recog.decoding.live_search import LiveSearch
from recog.decoding.options import OptionKeywords
from recog.decoding.tape import Tape
from recog.decoding.transcriber import Transcriber, is_complete
from recog.decoding.waking import Waker
from recog.frontend.audio import Conformer
from recog.lm.grammar import Grammar
from recog.results import Segment, Word
from recog.search.hypothesis import Hypothesis

Chunk: TypeAlias = bytes | bytearray | memoryview | ArrayLike

_MOST_PARTS = 4  # into which pauses may cut one command
_WORD_SECONDS = 0.3  # A word shows about this long after it begins.
_REST_SECONDS = 2.0  # The rest of a command fits no sentence's start, so it may show far later.
_TRY_SECONDS = 0.5  # A rejected sound that is shorter may be a cough, and does not use up a waking.


class _Part(NamedTuple):
    """A rejected segment, which the speech after a pause may yet make into a command."""

    first_frame: int  # cepstral
    words: tuple[Word, ...]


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
        waker: Waker | None = None,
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
        self._hop_blocks = 1
        self._tape = Tape(self._settings.shift_samples)
        self._first_frame = 0  # cepstral, of the segment under way
        self._waker, self._is_awake, self._deadline = waker, waker is None, math.inf
        self._unfinished: list[_Part] = []
        self._events: list[Event] = []
        self._told = ""  # the last partial words
        self.rejections = 0
        """How many stretches of speech the grammar has rejected, and has not taken up again."""

    def accept(self, chunk: Chunk) -> list[Segment]:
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
        return _segments(self.events(chunk))

    def finish(self) -> list[Segment]:
        """End the segment under way, as at the end of the audio. Any further audio carries on in time."""
        return _segments(self.events(last=True))

    def events(self, chunk: Chunk = b"", *, last: bool = False) -> list[Event]:
        """Take the next audio as `accept` does, and tell of all that happened in it.

        Parameters
        ----------
        chunk : bytes or array
            As for `accept`.
        last : bool
            Whether the audio ends here, as with `finish`.

        Returns
        -------
        list of Event
            In order of time.

        Examples
        --------
        >>> samples, rate = soundfile.read("docs/demo.flac")
        >>> events = model.recognizer(rate, wake="the children").events(samples, last=True)
        >>> [event.kind for event in events if event.kind != "partial"]
        ['wake', 'final', 'sleep']
        """
        fresh = [self._conformer.accept(chunk), *([self._conformer.finish()] if last else [])]
        samples, shift = np.concatenate([self._waiting, *fresh]), self._settings.shift_samples
        hop = self._hop_blocks * BLOCK_FRAMES * shift
        whole = len(samples) // hop * hop
        stop = len(samples) // shift * shift if last else whole
        self._waiting = samples[stop:].copy()
        for start in range(0, whole, hop):
            self._hop(samples[start : start + hop])
        if last:
            self._last_hop(samples[whole:stop])
        events, self._events = self._events, []
        return events

    def reset(self) -> None:
        """Forget the segment under way. With a wake phrase, go back to sleep."""
        self._start_segment(0)
        self._unfinished, self._is_awake = [], self._waker is None

    def set_grammar(self, grammar: Grammar | AnyPath | None) -> None:
        """Listen for another grammar, or with None for the model's own task, from the last segment's end."""
        self.set_options(grammar=grammar)

    def set_options(self, **options: Unpack[OptionKeywords]) -> None:
        """Change some of the options given to `Model.recognizer`, from the last segment's end."""
        require("channel" not in options, "a stream's channel cannot be changed")
        self._transcriber = self._live_transcriber(self._options | options)
        self._options = self._options | options
        self._search.switch(self._transcriber)
        self._reject(len(self._unfinished))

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
    def hop_seconds(self) -> float:
        """Audio is taken in hops this long: 0.16 s, or up to 4 times that for less work and later events."""
        return self._hop_blocks * BLOCK_FRAMES * self._settings.frame_seconds

    @hop_seconds.setter
    def hop_seconds(self, seconds: float) -> None:
        require(0 < seconds <= 0.64, "hop_seconds must be above 0, and 0.64 at most")
        self._hop_blocks = max(round(seconds / BLOCK_FRAMES / self._settings.frame_seconds), 1)

    @property
    def seconds(self) -> float:
        """How much audio has been taken."""
        return round(self._seconds_taken + len(self._waiting) / self._settings.sample_rate, 3)

    @property
    def is_awake(self) -> bool:
        """Whether speech is being taken. Without a wake phrase it always is."""
        return self._is_awake

    @property
    def partial(self) -> str:
        """The words since the last segment. They may yet change."""
        return " ".join(word.word for word in self.partial_words)

    @property
    def partial_words(self) -> tuple[Word, ...]:
        """The same, with times. Their confidences are not yet known, and read 1."""
        return self._transcriber.words(self._so_far(), self._first_frame)

    def _so_far(self) -> Hypothesis:
        hypothesis, vocabulary = self._search.decoder.best_path(final=False), self._transcriber.vocabulary
        words = () if self._search.is_steady else hypothesis.words
        return hypothesis._replace(words=tuple(each for each in words if each.word in vocabulary))

    def _live_transcriber(self, options: OptionKeywords) -> Transcriber:
        if options.get("adapt") or options.get("adapt_with"):
            raise SettingsError(
                "live recognition cannot adapt", "Make a model with `recog adapt`, and use that."
            )
        return self._make_transcriber(options)

    def _hop(self, samples: Array) -> None:
        self._tape.add(samples)
        if self._waker and (phrase := self._waker.accept(samples)) and self._is_a_call(phrase):
            self._wake(phrase)
        elif self._is_awake:
            self._listen(samples)
        if self._is_awake:
            self._watch_the_clock()
        needed = self._unfinished[0].first_frame if self._unfinished else self._tape.end_frame
        needed = min(needed, self._first_frame) if self._is_awake else needed
        self._tape.forget_before(min(needed, self._waker.first_frame) if self._waker else needed)

    def _last_hop(self, samples: Array) -> None:
        self._tape.add(samples)
        phrases = (self._waker.accept(samples), self._waker.finish()) if self._waker else ()
        if (phrase := next(filter(None, phrases), None)) and self._is_a_call(phrase):
            self._wake(phrase)
        elif self._is_awake:
            self._search.add(samples)
        if self._is_awake:
            self._search.refresh(final=True)
            self._end_segment(0, is_last=True)
            self._give_up()
            self._sleep()

    def _listen(self, samples: Array) -> None:
        self._search.add(samples)
        self._search.refresh(final=False)
        if self._search.is_steady:
            if self._search.seconds > 1.5 * self._pause_rules.steady_seconds:
                self._start_segment(self._pause_rules.steady_seconds)
        # A search under a poor normalisation may take speech for silence, so it must be fresh to end.
        elif self._has_paused() and (not self._search.refresh(final=True) or self._has_paused()):
            self._end_segment(self._endpoint.carried_seconds)
        elif self._search.seconds >= self._pause_rules.longest_seconds:
            self._end_segment(0)

    def _watch_the_clock(self) -> None:
        """Tell of new words. While there are none, give up on what has been awaited too long."""
        if (text := self._so_far().text) != self._told:
            self._told = text
            self._tell("partial", self.partial_words)
        if text:
            return
        heard_seconds = self._seconds_taken - self._search.pending_seconds - _WORD_SECONDS
        if self._unfinished:
            allowed = self._endpoint.hesitation_seconds + (0 if self._search.is_steady else _REST_SECONDS)
            if heard_seconds > self._unfinished[-1].words[-1].end + allowed:
                self._give_up()
        elif heard_seconds > self._deadline:
            self._search.refresh(final=True)
            self._end_segment(0)  # Keywords are found only now.
            self._give_up()
            self._sleep()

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
        # The last part of a command may be no sentence by itself, and should not have to wait for that.
        is_due = bool(self._unfinished) or silent_seconds >= rules.patience * self.pause_seconds
        return is_due or is_complete(decoder)

    def _end_segment(self, carried_seconds: float, is_last: bool = False) -> None:
        search, shift = self._search, self._settings.frame_seconds
        segments: tuple[Segment, ...] = ()
        guess: tuple[Word, ...] = ()
        if search.may_be_speech:
            searched, length = search.finish(is_last), round(search.seconds / shift)
            segments = self._resumed()
            segments = segments or self._transcriber.conclude(searched, self._first_frame, length).segments
            guess = self._transcriber.words(
                searched.decoder.best_path(final=False), self._first_frame, length
            )
            if segments or guess:
                search.remember_voice()
        if guess and not segments:
            self.rejections += 1
            may_go_on = self._transcriber.task.needs_whole_sentences and not is_complete(search.decoder)
            is_awaited = may_go_on or bool(self._unfinished)
            self._unfinished.append(_Part(self._first_frame, guess))
            self._reject(len(self._unfinished) - (_MOST_PARTS - 1 if is_awaited else 0))
        kept_seconds = 0.0 if is_last else carried_seconds + search.pending_seconds
        if segments:
            end_seconds = self._first_frame * shift + search.seconds
            kept_seconds = min(kept_seconds, max(end_seconds - segments[-1].end, 0))
            self._reject(len(self._unfinished))
            for segment in segments:
                self._tell("final", segment.words, segment)
        self._start_segment(kept_seconds)
        if segments or (guess and not self._unfinished and _is_a_try(guess)):
            self._sleep()

    def _resumed(self) -> tuple[Segment, ...]:
        """The command that began before one or more pauses and ends with this segment, if there is one."""
        transcriber, longest = self._transcriber, self._pause_rules.longest_seconds
        for index, part in enumerate(self._unfinished):
            samples = self._tape.since(part.first_frame)
            if len(samples) > longest * self._settings.sample_rate:
                continue
            stretch = transcriber.bands.listen("the stream", [samples], ())
            (decoded,) = transcriber.transcribe([stretch._replace(first_frame=part.first_frame)])
            if decoded.segments and decoded.segments[0].start < part.words[-1].end:
                self.rejections -= len(self._unfinished) - index
                del self._unfinished[index:]
                return decoded.segments
        return ()

    def _reject(self, count: int) -> None:
        """The oldest of the unfinished parts."""
        for _ in range(count):
            self._tell("rejected", self._unfinished.pop(0).words)

    def _give_up(self) -> None:
        was_tried = any(_is_a_try(part.words) for part in self._unfinished)
        self._reject(len(self._unfinished))
        if was_tried:
            self._sleep()

    def _start_segment(self, carried_seconds: float) -> None:
        self._first_frame += self._search.restart(int(carried_seconds / self._settings.frame_seconds))
        self._told = ""

    def _is_a_call(self, phrase: Segment) -> bool:
        """A phrase that is said again starts afresh, unless it may be a part of the sentence under way."""
        if not any(word.end <= phrase.start for word in self.partial_words):
            return True
        if not self._transcriber.task.needs_whole_sentences:
            return False
        known = set(map(fold, self._transcriber.vocabulary))
        return not known.issuperset(fold(word.word) for word in phrase.words)

    def _wake(self, phrase: Segment) -> None:
        assert self._waker is not None
        self._reject(len(self._unfinished))
        self._tell("wake", phrase.words)
        self._is_awake, self._deadline = True, phrase.end + self._waker.awake_seconds
        # The search hears the phrase too, which teaches it the voice and gives the command's start a context.
        search, shift = self._search, self._settings.frame_seconds
        self._start_segment(0)
        self._first_frame = round(phrase.start / shift)
        search.add(self._tape.since(self._first_frame))
        search.refresh(final=True)
        search.remember_voice()
        self._start_segment(self._seconds_taken - phrase.end + shift / 2)

    def _sleep(self) -> None:
        if self._waker and self._is_awake:
            self._is_awake = False
            self._start_segment(0)
            self._tell("sleep")

    def _tell(self, kind: EventKind, words: tuple[Word, ...] = (), segment: Segment | None = None) -> None:
        self._events.append(Event(kind, round(self._seconds_taken, 3), words, segment))

    @property
    def _seconds_taken(self) -> float:
        return self._tape.end_frame * self._settings.frame_seconds


def _is_a_try(rejected: tuple[Word, ...]) -> bool:
    return rejected[-1].end - rejected[0].start >= _TRY_SECONDS


def _segments(events: list[Event]) -> list[Segment]:
    return [event.segment for event in events if event.segment]
