"""Many recordings at once: speakers side by side, results in order, and no stop for a bad file."""

from collections.abc import Iterator, Sequence

from recog.base import progress
from recog.base.errors import InputError
from recog.decoding.results import Result
from recog.decoding.transcriber import Transcriber
from recog.training.corpus import Utterance
from recog.training.executor import Executor
from recog.training.groups import speaker_groups

# More of a speaker than this adds nothing to normalisation or to a global transform.
MAX_GROUP_SIZE = 50


def transcribe_all(
    transcriber: Transcriber, utterances: Sequence[Utterance], executor: Executor
) -> Iterator[Result | InputError]:
    sample_rate, channel = transcriber.ears.sample_rate, transcriber.options.channel

    def transcribe_group(indices: list[int]) -> dict[int, Result | InputError]:
        recordings, outcomes = {}, dict[int, Result | InputError]()
        for index in indices:
            try:
                utterance = utterances[index]
                recordings[index] = transcriber.listen(utterance.id, utterance.stream(sample_rate, channel))
            except InputError as error:
                outcomes[index] = error
        outcomes.update(zip(recordings, transcriber.transcribe(list(recordings.values())), strict=True))
        return outcomes

    finished: dict[int, Result | InputError] = {}
    next_index = 0
    with progress.task("Transcribing", len(utterances) if len(utterances) > 1 else None) as advance:
        for outcomes in executor.map(transcribe_group, speaker_groups(utterances, MAX_GROUP_SIZE)):
            finished |= outcomes
            advance(len(outcomes))
            while next_index in finished:
                yield finished.pop(next_index)
                next_index += 1
