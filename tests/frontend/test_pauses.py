from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from recog.frontend.pauses import stretches


def syllables(seconds):
    return 60 + 8 * np.sin(np.arange(round(100 * seconds)) / 3)


def pause(seconds, level=20.0):
    return np.full(round(100 * seconds), level)


@given(st.lists(st.tuples(st.floats(0.3, 70), st.floats(0, 5)), max_size=5))
def test_stretches_hold_all_the_speech_and_none_is_long(lengths):
    levels = np.concatenate([[], *(part for a, b in lengths for part in (syllables(a), pause(b)))])
    found = stretches(levels, 0.01)
    assert all(0 < each.stop - each.start <= 3000 for each in found)
    assert all(a.stop <= b.start for a, b in pairwise(found))
    assert sum((levels[each] > 20).sum() for each in found) == (levels > 20).sum()


def test_a_cut_falls_in_the_pause():
    # A stop consonant is deeper than the pause, but brief.
    levels = np.concatenate([syllables(15), pause(0.03, 0), syllables(12), pause(0.5), syllables(20)])
    first, _ = stretches(levels, 0.01)
    assert 2703 < first.stop < 2753


def test_a_soft_voice_is_parted_from_a_loud_one_and_is_no_pause():
    levels = np.concatenate([syllables(4), pause(0.4, 0), syllables(4) - 25, pause(0.4, 0), syllables(4)])
    assert [round(each.stop / 100, 1) for each in stretches(levels, 0.01)] == [4.2, 8.6, 12.8]


def test_steady_sound_is_left_out_however_loud_and_so_are_its_steps():
    assert stretches(np.concatenate([pause(3), pause(3, 70), pause(3, 40)]), 0.01) == []
    (found,) = stretches(np.concatenate([pause(3, 80), syllables(2), pause(3, 80)]), 0.01)
    assert 250 < found.start < 300 and 500 < found.stop < 550
