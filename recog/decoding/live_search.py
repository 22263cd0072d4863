"""The search over the segments of live audio, one at a time.

It cannot wait to learn the speaker's level and mean. A model whose features follow those by themselves gets
a `CausalSearch`, and one that wants them in advance gets a `RevisingSearch`.
"""

import functools
import operator
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass

import numpy as np

from recog.acoustic.features import FeatureStream, ProjectedStream
from recog.acoustic.model import AcousticModel
from recog.base.scores import BLOCK_FRAMES
from recog.base.types import Array
from recog.decoding.task import Searched
from recog.decoding.transcriber import Transcriber
from recog.decoding.turns import Voice
from recog.frontend import pauses
from recog.frontend.cepstra import CepstraStream
from recog.frontend.normalise import Moments
from recog.search.decoder import Decoder

# Searching this much again takes some tens of milliseconds, which the end of a segment can afford.
_YOUNG_SECONDS = 5.0
_REFRESH_SECONDS = 0.45
# A normalisation is stale if it is this many standard deviations out, in root mean square.
_STALE = 0.1
# This much speech tells a network nearly all that the whole recording would of its speaker.
_SETTLING_SECONDS = 1.5


@dataclass(frozen=True, eq=False)
class _Earlier:
    """A segment of speech that has ended."""

    voice: Voice
    cepstra: Array

    @functools.cached_property
    def moments(self) -> Moments:
        return Moments.of(self.cepstra)


class LiveSearch(ABC):
    is_steady: bool  # whether the segment so far is only silence, hum or steady noise
    _features: FeatureStream | None  # None until the search has begun

    def __init__(self, transcriber: Transcriber) -> None:
        self._bands, self._model = transcriber.bands, transcriber.bands.usual
        self._pause_rules, self._shift_seconds = self._model.rules.pauses, self._model.cepstra.frame_seconds
        self._earlier: deque[_Earlier] = deque()
        self._samples = np.zeros(0, np.float32)
        self._take_task(transcriber)
        self._listen_again(self._model)

    @staticmethod
    def of(transcriber: Transcriber) -> "LiveSearch":
        return (CausalSearch if transcriber.bands.usual.is_causal else RevisingSearch)(transcriber)

    @abstractmethod
    def switch(self, transcriber: Transcriber) -> None:
        """Search the same segment for another task."""

    @abstractmethod
    def add(self, samples: Array) -> None: ...

    @abstractmethod
    def refresh(self, final: bool) -> bool:
        """Bring the normalisation up to date, now and then or if `final`. True if the search began again."""

    @abstractmethod
    def finish(self, is_last: bool = True) -> Searched:
        """End the segment, which must be refreshed and not steady. Unless `is_last`, more audio follows."""

    @property
    def pending_seconds(self) -> float:
        """The audio at the end that awaits its right context, and will be left to the next segment."""
        return 0.0

    def restart(self, kept_frames: int) -> int:
        """Start a segment with the end of this one. Returns how many cepstral frames are left behind."""
        dropped = self._frames_before(kept_frames)
        self._samples = self._samples[dropped * self._model.cepstra.shift_samples :]
        self._listen_again(self._model)
        return dropped

    @property
    def seconds(self) -> float:
        return len(self._samples) / self._bands.sample_rate

    @property
    def ends_steadily(self) -> bool:
        return pauses.ends_steadily(self._levels_db, self._shift_seconds, self._pause_rules)

    @property
    def quiet_seconds(self) -> float:
        """How long the sound has been quiet, where the pending audio begins."""
        stop = len(self._cepstra) if not self.pending_seconds else len(self._frames) * self._model.subsampling
        return pauses.closing_pause_seconds(self._levels_db[:stop], self._shift_seconds, self._pause_rules)

    @property
    def pending_quiet_seconds(self) -> float:
        """The pending audio, if all of it is quiet. A pause need then not wait for the right context."""
        if not (pending := self.pending_seconds):
            return 0.0
        quiet = pauses.closing_pause_seconds(self._levels_db, self._shift_seconds, self._pause_rules)
        return pending if quiet >= pending else 0.0

    @property
    def may_be_speech(self) -> bool:
        variances, shift = self._model.voice_variances, self._shift_seconds
        return not (
            self.is_steady or pauses.is_stationary(self._cepstra, variances, shift, self._pause_rules)
        )

    def remember_voice(self) -> None:
        """The segment held speech, which will help to normalise the next."""
        if not self._earlier and self._bands.narrowband is None:
            self._bands.choose("the stream", self._samples)  # It warns of audio that is too narrow.
        model, self._earlier = self._model, self._same_voice()
        self._earlier.append(_Earlier(Voice.of(model, self._cepstra), self._cepstra))
        longest = model.rules.voices.turn_seconds
        while sum(len(each.cepstra) for each in self._earlier) * self._shift_seconds > longest:
            self._earlier.popleft()

    @property
    def _levels_db(self) -> Array:
        return self._cepstra[:, 0] / self._model.cepstra.c0_per_db

    def _frames_before(self, kept_frames: int) -> int:
        return max(len(self._samples) // self._model.cepstra.shift_samples - kept_frames, 0)

    def _same_voice(self) -> deque[_Earlier]:
        if self._earlier:
            speaker = functools.reduce(operator.add, (each.voice for each in self._earlier))
            if speaker.may_be(Voice.of(self._model, self._cepstra)):
                return self._earlier
        return deque()

    def _take_task(self, transcriber: Transcriber) -> None:
        self._options, settings = transcriber.options, transcriber.search_settings(transcriber.options)
        self.decoder = Decoder(transcriber.task.graph, self._model.self_loop_probabilities, settings)

    def _listen_again(self, model: AcousticModel) -> None:
        if model is not self._model:
            self.decoder = Decoder(self.decoder.graph, model.self_loop_probabilities, self.decoder.settings)
        self._model, self._stream = model, CepstraStream(model.cepstra, model.warp)
        self._cepstra = np.zeros((0, model.cepstra.num_cepstra), np.float32)
        self._begin(None)
        self._extend(self._stream.accept(self._samples))

    def _hear(self, samples: Array) -> None:
        self._samples = np.concatenate([self._samples, samples])
        self._extend(self._stream.accept(samples))

    def _extend(self, cepstra: Array) -> None:
        self._cepstra, rules = np.concatenate([self._cepstra, cepstra]), self._pause_rules
        may_be_steady = self.seconds <= 3 * rules.steady_seconds
        self.is_steady = may_be_steady and pauses.is_steady_so_far(
            self._levels_db, self._shift_seconds, rules
        )

    def _begin(self, features: FeatureStream | None) -> None:
        self._features, self._num_fed = features, 0
        self._frames = np.zeros((0, self._model.emissions.dimension), np.float32)
        self.decoder.reset()

    def _search(self, final: bool = False) -> None:
        assert self._features is not None
        fresh, self._num_fed = self._features.accept(self._cepstra[self._num_fed :]), len(self._cepstra)
        self._frames = np.concatenate([self._frames, fresh, *([self._features.finish()] if final else [])])
        # A state is scored for a whole block at the price of one frame, so part of a block waits for the
        # next hop. A block of longer frames would wait for several.
        waits = not (final or self._model.is_causal) and self._model.subsampling == 1
        stop = len(self._frames) // BLOCK_FRAMES * BLOCK_FRAMES if waits else len(self._frames)
        if stop > self.decoder.num_frames:
            frames = self._frames[self.decoder.num_frames : stop]
            self.decoder.advance(self._options.scores(self._model.emissions, frames))


class CausalSearch(LiveSearch):
    """One feature stream runs on from segment to segment, and stops only for steady sound.

    Speech that follows other speech is searched once. Any other starts again once, when its voice is known.
    """

    _is_settled = _held_speech = False

    def switch(self, transcriber: Transcriber) -> None:
        self._take_task(transcriber)
        self._catch_up()

    def add(self, samples: Array) -> None:
        self._hear(samples)
        self._catch_up()

    def refresh(self, final: bool) -> bool:
        if self._is_settled or self._features is None or self.is_steady:
            return False
        words = self.decoder.best_path(final=False).words
        spoken_frames = self.decoder.num_frames - words[0].start_frame if words else 0
        if not final and spoken_frames * self._model.frame_seconds < _SETTLING_SECONDS:
            return False
        heard = [*(each.cepstra for each in self._same_voice()), self._cepstra]
        self._begin(self._model.stream(self._model.moments(heard)))
        self._is_settled = True
        self._search()
        return True

    def remember_voice(self) -> None:
        super().remember_voice()
        self._held_speech = True

    def finish(self, is_last: bool = True) -> Searched:
        self._catch_up(final=is_last)
        if is_last:
            self._features = None
        return Searched(self.decoder, self._model, self._frames)

    @property
    def pending_seconds(self) -> float:
        return 0.0 if self._features is None else self.seconds - len(self._frames) * self._model.frame_seconds

    def restart(self, kept_frames: int) -> int:
        # The rest of a pause may be a segment of its own, which is too short to lose the voice.
        knows_voice = self._held_speech or (self._is_settled and self.seconds < _SETTLING_SECONDS)
        self._is_settled, self._held_speech = knows_voice and kept_frames > 0, False
        subsampling = self._model.subsampling
        num_scored = self._frames_before(kept_frames) // subsampling
        if self._features is None or not kept_frames or num_scored > len(self._frames):
            return super().restart(kept_frames)
        dropped = num_scored * subsampling
        self._samples = self._samples[dropped * self._model.cepstra.shift_samples :]
        self._frames, self._num_fed = self._frames[num_scored:], self._num_fed - dropped
        kept, self._cepstra = self._cepstra[dropped:], self._cepstra[:0]
        self._extend(kept)
        self.decoder.reset()
        self._catch_up()
        return dropped

    def _catch_up(self, final: bool = False) -> None:
        if self.is_steady:
            return
        if self._features is None:
            earlier = [each.cepstra for each in self._same_voice()]
            self._begin(self._model.stream(self._model.moments(earlier) if earlier else None))
        self._search(final)


class RevisingSearch(LiveSearch):
    """It starts with what it knows. While the segment is short, it starts again if that proves wrong."""

    _features: ProjectedStream | None
    _refreshed_seconds: float

    def switch(self, transcriber: Transcriber) -> None:
        self._take_task(transcriber)
        self._listen_again(self._model)

    def add(self, samples: Array) -> None:
        self._hear(samples)
        if self._features is not None:
            self._note_normalised(self._features.moments)
            self._search()

    def refresh(self, final: bool) -> bool:
        is_young = self.seconds <= _YOUNG_SECONDS
        is_due = self.seconds - self._refreshed_seconds >= _REFRESH_SECONDS * (1 if is_young else 4)
        if self.is_steady or not (final or is_due or self._features is None):
            return False
        if is_young and self._bands.narrowband and not self._knows_speaker:
            model = self._bands.choose("", self._samples)
            if model is not self._model:
                self._listen_again(model)
        self._refreshed_seconds = self.seconds
        moments = sum((each.moments for each in self._same_voice()), Moments.of(self._cepstra))
        if self._features is not None and not (is_young and self._is_stale(moments)):
            self._features.moments = moments
            return False
        self._begin(self._model.stream(moments))
        self._normalised = self._cepstra[:0]
        self._note_normalised(moments)
        self._search()
        return True

    def finish(self, is_last: bool = True) -> Searched:
        self._search(final=True)
        return Searched(self.decoder, self._model, self._frames)

    @property
    def _knows_speaker(self) -> bool:
        return sum(each.voice.seconds for each in self._same_voice()) > _YOUNG_SECONDS / 2

    def _listen_again(self, model: AcousticModel) -> None:
        super()._listen_again(model)
        self._refreshed_seconds = 0.0

    def _note_normalised(self, moments: Moments | None) -> None:
        """Keep what the search has seen, for as long as it might start again."""
        if self.seconds <= _YOUNG_SECONDS:
            fresh = self._model.normaliser.apply(self._cepstra[len(self._normalised) :], moments)
            self._normalised = np.concatenate([self._normalised, fresh])

    def _is_stale(self, moments: Moments) -> bool:
        normaliser = self._model.normaliser
        errors = normaliser.apply(self._cepstra[: len(self._normalised)], moments) - self._normalised
        return bool(
            np.mean(errors**2 / (1 if normaliser.settings.variance else normaliser.variance)) > _STALE**2
        )
