"""A model in a pool of processes."""

import os
import pickle
import signal
import sys
import threading

import pytest

from recog import Model
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.lm.ngram import ngram


@pytest.mark.skipif(sys.platform != "linux", reason="forking after NumPy has loaded is safe only on Linux")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_does_not_wait_for_a_thread_that_it_lacks():
    is_inside, may_end = threading.Event(), threading.Event()

    def slow_phones():
        with ngram._unpacking:
            is_inside.set()
            may_end.wait()
        yield "a"

    thread = threading.Thread(target=lambda: Pronouncer(slow_phones(), None, None)._ids)
    thread.start()
    is_inside.wait()
    if not (child := os.fork()):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(20)
        with ngram._unpacking:
            os._exit(Pronouncer(["a"], None, None)._ids["a"])
    may_end.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


def test_a_model_that_has_used_a_grammar_pickles(digits_model, digits):
    model, clip = Model.load(digits_model), digits / "train/audio/f1-00.ogg"
    model.transcribe(clip, grammar="digits")
    assert pickle.loads(pickle.dumps(model)).transcribe(clip).text == "stop three two"
