"""Names of several words, which are single words to the search and separate ones in a result."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise

from recog.base.text import fold
from recog.search.hypothesis import Hypothesis, TimedWord


class Names:
    """Those of a graph's words that hold spaces."""

    def __init__(self, words: Iterable[str]) -> None:
        self._spellings = {tuple(fold(word).split()): word.split() for word in words if " " in word}
        self._lengths = sorted({len(name) for name in self._spellings}, reverse=True)

    def spelt(self, hypothesis: Hypothesis) -> Hypothesis:
        """With each name as its words, in the user's spelling even if the search found them one by one."""
        if not self._spellings:
            return hypothesis
        words = [part for word in hypothesis.words for part in _parts(word)]
        keys, place = tuple(fold(each.word) for each in words), 0
        while place < len(words):
            names = (self._spellings.get(keys[place : place + length]) for length in self._lengths)
            for spelling in next(filter(None, names), [words[place].word]):
                words[place] = words[place]._replace(word=spelling)
                place += 1
        return hypothesis._replace(words=tuple(words))


def _parts(name: TimedWord) -> Iterator[TimedWord]:
    """The name's time is shared out by the number of letters, with a frame at least for each word."""
    words = name.word.split()
    letters = [0, *accumulate(map(len, words))]
    spare = name.end_frame - name.start_frame - len(words)
    frames = [name.start_frame + place + spare * count // letters[-1] for place, count in enumerate(letters)]
    for word, (start, end) in zip(words, pairwise(frames), strict=True):
        yield name._replace(word=word, start_frame=start, end_frame=end)
