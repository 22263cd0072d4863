import os
import pickle
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from recog.base.errors import InputError
from recog.corpus import read_corpus, read_inputs

RAMP = np.linspace(-0.5, 0.5, 16000, dtype=np.float32)


@pytest.fixture
def make(tmp_path):
    """Writes a folder from {name: text, or samples for audio}."""

    def make(files):
        for name, content in files.items():
            path = tmp_path / "corpus" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, str):
                path.write_bytes(content.encode())
            else:
                soundfile.write(path, content, 16000)
        return tmp_path / "corpus"

    return make


def listing(utterances):
    return [(u.id, u.speaker, u.words) for u in utterances]


def test_kaldi_folder(make, tmp_path, monkeypatch):
    soundfile.write(tmp_path / "outside.wav", RAMP, 16000)
    monkeypatch.chdir(tmp_path)
    files = {"wav.scp": '\ufeffb\t"audio\\my file.wav"\r\n\r\na outside.wav\r\n', "audio/my file.wav": RAMP}
    utterances = read_corpus(make(files | {"text": "a\nb Two\u00a0words\n", "utt2spk": "b bob\n"}))
    assert listing(utterances) == [("a", None, ()), ("b", "bob", ("Two", "words"))]
    assert utterances[1].origin == (tmp_path / "corpus" / "text", 2)
    assert pickle.loads(pickle.dumps(utterances)) == utterances
    for utterance in utterances:
        np.testing.assert_allclose(utterance.read(16000), RAMP, atol=1e-4)


def test_ids_and_paths_match_across_letter_case_and_unicode_forms(make):
    files = {"wav.scp": "# made\n# by hand\nRe\u0301c caf\u00e9.wav", "cafe\u0301.wav": RAMP}
    tables = {"segments": "A r\u00e9c 0 1\nb RÉC 0 1\nB réc 0 1", "text": "a x\nb y\nB z", "utt2spk": "a ann"}
    utterances = read_corpus(make(files | tables))
    assert listing(utterances) == [("A", "ann", ("x",)), ("B", None, ("z",)), ("b", None, ("y",))]
    assert all(len(u.read(16000)) == 16000 for u in utterances)


def test_segments(make):
    files = {"wav.scp": "r r.wav\n", "r.wav": np.column_stack([RAMP, RAMP / 2])}
    folder = make(files | {"segments": "a r 0.25 0.5 0\nb r 0.5 -1 1\n", "text": "a x\nb y\n"})
    first, second = read_corpus(folder)
    np.testing.assert_allclose(first.read(16000), RAMP[4000:8000], atol=1e-4)
    np.testing.assert_allclose(np.concatenate([*second.stream(16000)]), RAMP[8000:] / 2, atol=1e-4)


def test_a_segment_far_past_the_end_is_reported(make, caplog):
    near, far = read_inputs([make({"wav.scp": "r r.wav", "r.wav": RAMP, "segments": "a r 0 1.2\nb r 0 950"})])
    assert len(near.read(16000)) == 16000 and not caplog.text
    assert len(far.read(16000)) == 16000 and "ends at 950 s, but its recording at 1.00 s" in caplog.text


def test_lengths_come_from_headers_and_pipes_are_left_unread(make):
    folder = make({"a.wav": RAMP, "b.flac": RAMP[:8000], "c.wav": "text"})
    os.mkfifo(folder / "d.wav")
    inputs = read_inputs([*sorted(folder.iterdir()), "-", folder / "gone.wav"])
    assert [u.seconds() for u in inputs] == [1, 0.5, None, None, None, None]
    assert [u.is_pipe for u in inputs] == [False, False, False, True, True, False]
    assert replace(inputs[0], start_seconds=0.25).seconds() == 0.75


def test_ids_on_one_side_are_reported(make, caplog):
    folder = make({"wav.scp": "both a.wav\nsilent a.wav\n", "text": "both x\n\nunheard y\n", "a.wav": RAMP})
    utterances = read_corpus(folder)
    assert [u.id for u in utterances] == ["both", "unheard"]
    assert f"silent ({folder}/wav.scp:2)" in caplog.text and f"unheard ({folder}/text:3)" in caplog.text
    with pytest.raises(InputError, match="text:3: 'unheard' has no recording"):
        utterances[1].read(16000)
    assert [u.id for u in read_corpus(folder, need_text=False)] == ["both", "silent"]


def test_missing_audio_fails_only_when_read(make):
    good, bad, packed = read_inputs([make({"wav.scp": "a a.wav\nb gone.wav\nc wav.ark:2", "a.wav": RAMP})])
    with pytest.raises(InputError, match=r"wav.scp:3: .*wav-copy"):
        packed.read(16000)
    assert len(good.read(16000)) == 16000
    for read in (bad.read, lambda rate: [*bad.stream(rate)]):
        with pytest.raises(InputError, match=r"wav.scp:2: .*gone.wav: no such file"):
            read(16000)


def test_commands_run_only_when_allowed(make):
    folder = make({"a.flac": RAMP, "text": "a x\nb y\n"})
    make({"wav.scp": f"a cat {shlex.quote(str(folder / 'a.flac'))} |\nb echo broken >&2; exit 3 |\n"})
    with pytest.raises(InputError, match=r"wav.scp:1: .*--allow-commands"):
        read_corpus(folder)
    good, bad = read_corpus(folder, allow_commands=True)
    np.testing.assert_allclose(good.read(16000), RAMP, atol=1e-4)
    with pytest.raises(InputError, match=r"wav.scp:2: .*status 3 \(broken\)"):
        bad.read(16000)


def test_librispeech_tree(make):
    files = {"dev/84/1/84-1.trans.txt": "84-1-0 GO ON\n", "dev/84/1/84-1-0.flac": RAMP}
    folder = make(
        files | {"dev/7/2/7-2.trans.txt": "7-2-0 NO\n", "dev/7/2/7-2-0.flac": RAMP, "README.TXT": "x"}
    )
    (folder / "dev" / "loop").symlink_to(folder)
    assert listing(read_corpus(folder)) == [("7-2-0", "7", ("NO",)), ("84-1-0", "84", ("GO", "ON"))]


def test_loose_folder(make, caplog):
    audio = dict.fromkeys(["my talk.v2.WAV", "x/1.wav", "y/1.flac", "bare.wav", "._hidden.wav"], RAMP)
    folder = make(audio | {"my talk.v2.txt": "a\nb\n", "x/1.lab": "c", "x/1.txt": "notes", "y/1.TXT": ""})
    assert listing(read_corpus(folder)) == [
        ("my_talk.v2", None, ("a", "b")),
        ("x-1", None, ("c",)),
        ("y-1", None, ()),
    ]
    assert "bare" in caplog.text


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"wav.scp": "a a.wav\nb b.wav\na c.wav\n"},
            r"wav.scp:3: the id 'a' is repeated \(first at .*wav.scp:1",
        ),
        ({"text": "a x\na y\n"}, "text:2: the id 'a' is repeated"),
        ({"utt2spk": "a\n"}, "utt2spk:1: 'a' has no speaker"),
        ({"segments": "a a 0\n"}, "segments:1: this is not a segment"),
        ({"segments": "a a 2 1\n"}, "segments:1: the segment runs from 2 to 1"),
        ({"segments": "a a nan 1\n"}, "segments:1"),
        ({"text": ""}, "no transcripts"),
        ({"text": "a,x y\n"}, r"no id has both .*'a'.*'a,x'"),
        ({"wav.scp": "a,a.wav\n"}, "wav.scp:1: this looks like CSV"),
        ({"wav.scp": ""}, "no recordings"),
    ],
)
def test_bad_corpora(make, files, message):
    with pytest.raises(InputError, match=message):
        read_corpus(make({"wav.scp": "a a.wav\n", "text": "a x\n"} | files))


def test_inputs_keep_their_order_and_get_distinct_ids(make):
    inputs = read_inputs(["z/talk.wav", "-", "talk.mp3", "talk-2.wav", make({"talk.wav": RAMP})])
    assert [u.id for u in inputs] == ["talk", "stdin", "talk-3", "talk-2", "talk-4"]
    with pytest.raises(InputError, match="only once"):
        read_inputs(["-", "-"])


def test_importing_it_loads_no_numpy():
    check = "import sys, recog.corpus; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
