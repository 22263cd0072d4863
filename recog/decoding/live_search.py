"""The search over one segment of live audio, which cannot wait to learn the speaker's level and mean.

It starts with what it knows. While the segment is short, it starts again whenever that proves wrong.
"""

import functools
import operator
from collections import deque

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.adaptation.mllr import apply_affine
from recog.base.scores import BLOCK_FRAMES
from recog.base.types import Array
from recog.decoding.task import Searched
from recog.decoding.transcriber import Transcriber
from recog.decoding.turns import TURN_SECONDS, Voice
from recog.frontend import pauses
from recog.frontend.cepstra import CepstraStream
from recog.frontend.normalise import Moments
from recog.search.decoder import Decoder

# Searching this much again takes some tens of milliseconds, which the end of a segment can afford.
_YOUNG_SECONDS = 5.0
_REFRESH_SECONDS = 0.45
# A normalisation is stale if it is this many standard deviations out, in root mean square.
_STALE = 0.1


class LiveSearch:
    is_steady: bool  # whether the segment so far is only silence, hum or steady noise
    _moments: Moments | None  # None until the search has begun
    _refreshed_seconds: float

    def __init__(self, transcriber: Transcriber) -> None:
        self._bands, self._model = transcriber.bands, transcriber.bands.usual
        self._earlier: deque[tuple[Voice, Moments]] = deque()
        self._samples = np.zeros(0, np.float32)
        self.switch(transcriber)

    def switch(self, transcriber: Transcriber) -> None:
        """Search the same segment for another task."""
        self._options, settings = transcriber.options, transcriber.search_settings(transcriber.options)
        self.decoder = Decoder(transcriber.task.graph, self._model.self_loop_probabilities, settings)
        self._listen_again(self._model)

    def restart(self, kept_frames: int) -> int:
        """Start a segment with the end of this one. Returns how many frames are left behind."""
        shift = self._model.cepstra.shift_samples
        dropped = max(len(self._samples) // shift - kept_frames, 0)
        self._samples = self._samples[dropped * shift :]
        self._listen_again(self._model)
        return dropped

    @property
    def seconds(self) -> float:
        return len(self._samples) / self._bands.sample_rate

    @property
    def ends_steadily(self) -> bool:
        return pauses.ends_steadily(self._levels_db, self._model.cepstra.frame_seconds)

    @property
    def quiet_seconds(self) -> float:
        return pauses.closing_pause_seconds(self._levels_db, self._model.cepstra.frame_seconds)

    @property
    def may_be_speech(self) -> bool:
        variances, shift = self._model.normaliser.variance, self._model.cepstra.frame_seconds
        return not (self.is_steady or pauses.is_stationary(self._cepstra, variances, shift))

    def add(self, samples: Array) -> None:
        self._samples = np.concatenate([self._samples, samples])
        self._hear(samples)
        if self._moments is not None:
            self._search()

    def refresh(self, final: bool) -> bool:
        """Bring the normalisation up to date, now and then or if `final`. True if the search began again."""
        is_young = self.seconds <= _YOUNG_SECONDS
        is_due = self.seconds - self._refreshed_seconds >= _REFRESH_SECONDS * (1 if is_young else 4)
        if self.is_steady or not (final or is_due or self._moments is None):
            return False
        if is_young and self._bands.narrowband and not self._knows_speaker:
            model = self._bands.choose("", self._samples)
            if model is not self._model:
                self._listen_again(model)
        self._refreshed_seconds = self.seconds
        moments = sum((each for _, each in self._same_voice()), Moments.of(self._cepstra))
        if self._moments is None or (is_young and self._is_stale(moments)):
            self._begin(moments)
            return True
        self._moments = moments
        return False

    def finish(self) -> Searched:
        """Search the last frames. The segment must not be steady, and must have been refreshed."""
        self._search(final=True)
        return Searched(self.decoder, self._model, self._frames)

    def remember_voice(self) -> None:
        """The segment held speech, which will help to normalise the next."""
        if not self._earlier and self._bands.narrowband is None:
            self._bands.choose("the stream", self._samples)  # It warns of audio that is too narrow.
        self._earlier = self._same_voice()
        self._earlier.append((Voice.of(self._model, self._cepstra), Moments.of(self._cepstra)))
        frame_seconds = self._model.cepstra.frame_seconds
        while sum(each.num_frames for _, each in self._earlier) * frame_seconds > TURN_SECONDS:
            self._earlier.popleft()

    @property
    def _levels_db(self) -> Array:
        return self._cepstra[:, 0] / self._model.cepstra.c0_per_db

    @property
    def _knows_speaker(self) -> bool:
        return sum(voice.seconds for voice, _ in self._same_voice()) > _YOUNG_SECONDS / 2

    def _same_voice(self) -> deque[tuple[Voice, Moments]]:
        if self._earlier:
            speaker = functools.reduce(operator.add, (voice for voice, _ in self._earlier))
            if speaker.may_be(Voice.of(self._model, self._cepstra)):
                return self._earlier
        return deque()

    def _listen_again(self, model: AcousticModel) -> None:
        if model is not self._model:
            self.decoder = Decoder(self.decoder.graph, model.self_loop_probabilities, self.decoder.settings)
        self._model, self._stream = model, CepstraStream(model.cepstra, model.warp)
        self._cepstra = np.zeros((0, model.cepstra.num_cepstra), np.float32)
        self._moments = None
        self._refreshed_seconds = 0.0
        self.decoder.reset()
        self._hear(self._samples)

    def _hear(self, samples: Array) -> None:
        self._cepstra = np.concatenate([self._cepstra, self._stream.accept(samples)])
        may_be_steady = self.seconds <= 3 * pauses.STEADY_SECONDS
        shift = self._model.cepstra.frame_seconds
        self.is_steady = may_be_steady and pauses.is_steady_so_far(self._levels_db, shift)

    def _is_stale(self, moments: Moments) -> bool:
        normaliser = self._model.normaliser
        errors = normaliser.apply(self._cepstra[: len(self._normalised)], moments) - self._normalised
        return bool(
            np.mean(errors**2 / (1 if normaliser.settings.variance else normaliser.variance)) > _STALE**2
        )

    def _begin(self, moments: Moments) -> None:
        self._moments, self._projection = moments, self._model.projection.stream()
        self._normalised = self._cepstra[:0]
        self._frames = np.zeros((0, self._model.projection.dimension), np.float32)
        self.decoder.reset()
        self._search()

    def _search(self, final: bool = False) -> None:
        model = self._model
        fresh = model.normaliser.apply(self._cepstra[len(self._normalised) :], self._moments)
        self._normalised = np.concatenate([self._normalised, fresh])
        projected = [self._projection.accept(fresh), *([self._projection.finish()] if final else [])]
        frames = np.concatenate(projected)
        if model.transform is not None:
            frames = apply_affine(model.transform, frames)
        self._frames = np.concatenate([self._frames, frames])
        # A state is scored for a whole block at the price of one frame, so part of a block waits.
        stop = len(self._frames) if final else len(self._frames) // BLOCK_FRAMES * BLOCK_FRAMES
        if stop > self.decoder.num_frames:
            self.decoder.advance(
                self._options.scores(model.emissions, self._frames[self.decoder.num_frames : stop])
            )
