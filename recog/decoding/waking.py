"""Listen for a wake phrase without end, cheaply, and tell of it as soon as it is over."""

from collections import deque
from dataclasses import replace

import numpy as np

from recog.base.settings import require
from recog.base.types import Array
from recog.decoding.gate import Gate
from recog.decoding.task import Searched
from recog.decoding.transcriber import Transcriber
from recog.frontend.cepstra import CepstraStream
from recog.results import Segment
from recog.search.decoder import Decoder

# The audio in which a phrase is sought: room for slow speech, and for some of what came before.
_SECONDS_A_PHONE, _LEAD_SECONDS = 0.15, 1.0


class Waker:
    """One stream. Where the gate opens, the last seconds are searched for keywords as a file's would be."""

    def __init__(self, transcriber: Transcriber, gate: Gate, awake_seconds: float | None = None) -> None:
        self._transcriber, self._gate, self._model = transcriber, gate, transcriber.bands.usual
        model = self._model
        self.awake_seconds = model.rules.endpoint.awake_seconds if awake_seconds is None else awake_seconds
        require(0.5 <= self.awake_seconds <= 600, "the time-out after waking must be from 0.5 to 600 seconds")
        self._window = round((_LEAD_SECONDS + _SECONDS_A_PHONE * gate.most_phones) / model.frame_seconds)
        # A search for keywords reads only the frames, so this is never advanced.
        self._decoder = Decoder(transcriber.task.graph, model.self_loop_probabilities)
        self._num_samples = 0
        self._start()

    def accept(self, samples: Array) -> Segment | None:
        """The phrase, if it has just ended."""
        self._num_samples += len(samples)
        return self._hear(self._features.accept(self._cepstra.accept(samples)), is_last=False)

    def finish(self) -> Segment | None:
        """The phrase, if the audio ends with it. More audio may follow."""
        phrase = self._hear(self._features.finish(), is_last=True)
        self._start()
        return phrase

    def _start(self) -> None:
        model = self._model
        self._cepstra, self._features = CepstraStream(model.cepstra, model.warp), model.stream()
        self._hops: deque[Array] = deque()
        self._num_frames, self._costs, self._is_due = 0, self._gate.start(), False
        self.first_frame = self._num_samples // model.cepstra.shift_samples  # cepstral, of those in `_hops`

    def _hear(self, frames: Array, is_last: bool) -> Segment | None:
        if len(frames):
            self._hops.append(frames)
            self._num_frames += len(frames)
            self._is_due |= bool(self._gate.advance(self._costs, frames).min() < 0)
            while self._num_frames - len(self._hops[0]) >= self._window:
                self._drop(len(self._hops.popleft()))
        return self._judge(is_last) if self._is_due else None

    def _judge(self, is_last: bool) -> Segment | None:
        model, frames = self._model, np.concatenate(self._hops)
        found = self._transcriber.conclude(Searched(self._decoder, model, frames), self.first_frame).segments
        self._is_due = False
        if not found:
            return None
        phrase, step = found[0], model.frame_seconds
        offset = self.first_frame * model.cepstra.frame_seconds
        start, end = (round((seconds - offset) / step) for seconds in (phrase.start, phrase.end))
        # The filler fits any sound, and so takes the phrase's last frames. The gate favours the phrase.
        endings = self._gate.advance(self._gate.start(), frames[start:])[end - start - 1 :]
        fitted_end = end + int(np.flatnonzero(endings == endings.min())[-1])
        if end >= len(frames) and not is_last:
            self._is_due = True  # The last phone may go on, and must not be left to the command.
            return None
        self._hops, self._costs = deque([frames[fitted_end:]]), self._gate.start()
        self._drop(fitted_end)
        last_word = replace(phrase.words[-1], end=round(offset + fitted_end * step, 3))
        return replace(phrase, words=(*phrase.words[:-1], last_word))

    def _drop(self, num_frames: int) -> None:
        self._num_frames -= num_frames
        self.first_frame += num_frames * self._model.subsampling
