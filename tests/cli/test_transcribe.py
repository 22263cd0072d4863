import functools
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest


@pytest.fixture
def clips(digits):
    return sorted((digits / "train" / "audio").glob("f1-0[01].*"))


@pytest.fixture
def transcribe(recog, digits_model):
    return lambda *arguments, **options: recog("transcribe", "--model", digits_model, *arguments, **options)


def test_one_file_gives_its_words_alone(transcribe, clips):
    done = transcribe(clips[0])
    assert (done.exit_code, done.stdout) == (0, "stop three two\n")


def test_standard_input_is_a_file_too(transcribe, clips):
    assert transcribe("-", stdin=clips[0].read_bytes()).stdout == "stop three two\n"


def test_a_bad_file_does_not_stop_the_others(transcribe, clips, tmp_path):
    (tmp_path / "notes.wav").write_text("not audio")
    done = transcribe(clips[0], tmp_path / "notes.wav", tmp_path / "absent.wav", clips[1])
    assert done.exit_code == 1
    assert done.stdout == "f1-00 stop three two\nf1-01 call zero five four seven one\n"
    assert "notes.wav" in done.stderr and "absent.wav" in done.stderr


def test_json_follows_the_contract(transcribe, clips):
    result = json.loads(transcribe(clips[0], "--format", "json").stdout)
    assert list(result) == ["id", "text", "duration", "segments"]
    assert list(result["segments"][0]) == ["start", "end", "text", "words"]
    for word in result["segments"][0]["words"]:
        assert 0 <= word["start"] < word["end"] <= result["duration"] and 0 <= word["confidence"] <= 1


@pytest.mark.parametrize("form", ["text", "json", "trn"])
def test_scoring_the_output_agrees_with_evaluate(recog, transcribe, digits, digits_model, tmp_path, form):
    options = ("--lm-weight", 200, "--word-penalty", 3)  # bad enough to leave errors to count
    (tmp_path / "words").write_text(transcribe(digits / "test", "--format", form, *options).stdout)
    scored = json.loads(recog("score", digits / "test", tmp_path / "words", "--json").stdout)
    evaluated = json.loads(
        recog("evaluate", digits / "test", "--model", digits_model, "--json", *options).stdout
    )
    keys = ("wer", "words", "substitutions", "deletions", "insertions")
    assert scored["wer"] > 0 and [scored[key] for key in keys] == [evaluated[key] for key in keys]


def test_evaluate_counts_an_unreadable_recording_as_deleted(recog, digits, digits_model, copy_corpus):
    corpus = copy_corpus(digits / "train", lambda name: name in ("f1-00", "f1-01"))
    (corpus / "wav.scp").write_text((corpus / "wav.scp").read_text().replace("audio/f1-00", "audio/gone"))
    done = recog("evaluate", corpus, "--model", digits_model, "--json")
    assert done.exit_code == 1 and "wav.scp:1" in done.stderr
    assert json.loads(done.stdout)["deletions"] == 3


@pytest.mark.parametrize(("form", "files"), [("kaldi", ["f1-00.lat", "words.txt"]), ("slf", ["f1-00.slf"])])
def test_lattices_are_written(transcribe, clips, tmp_path, form, files):
    assert transcribe(clips[0], "--lattices", tmp_path, "--lattice-format", form).exit_code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == files
    assert "three" in (tmp_path / files[-1]).read_text()


@pytest.mark.parametrize(
    "options", [("--beam", "-1"), ("--adapt-with", "magic"), ("--alternatives", "2"), ("--jobs", "0")]
)
def test_a_wrong_call_exits_with_2(transcribe, clips, options):
    assert transcribe(clips[0], *options).exit_code == 2


def test_an_id_of_any_script_names_a_lattice(transcribe, clips, tmp_path):
    shutil.copy(clips[0], tmp_path / f"{'長' * 60}.ogg")
    assert transcribe(tmp_path / f"{'長' * 60}.ogg", "--lattices", tmp_path).exit_code == 0
    assert (tmp_path / f"{'長' * 60}.lat").exists()


def test_a_report_never_replaces_a_transcript(recog, digits_model, clips, tmp_path):
    shutil.copy(clips[0], tmp_path / "a.ogg")
    (tmp_path / "a.txt").write_text("stop three two")
    assert recog("evaluate", tmp_path, "--model", digits_model, "--report", tmp_path / "a.txt").exit_code == 2
    assert (tmp_path / "a.txt").read_text() == "stop three two"


def test_ctrl_c_does_not_wait_for_a_busy_thread(digits_model, clips, tmp_path):
    os.mkfifo(tmp_path / "never.wav")
    command = [sys.executable, "-m", "recog", "transcribe", "--jobs", "2", "--model", digits_model]
    # A background job passes on its deafness to Ctrl-C.
    hearing = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    inputs = clips[0], tmp_path / "never.wav"
    with subprocess.Popen([*command, *inputs], stdout=subprocess.PIPE, preexec_fn=hearing) as process:
        try:
            assert process.stdout.readline() == b"f1-00 stop three two\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=30) == 130
        finally:
            process.kill()


def test_info_describes_the_model(recog, digits_model):
    facts = json.loads(recog("info", digits_model, "--json").stdout)
    assert (facts["emission"], facts["dimension"], facts["history"]["recordings"]) == ("gaussian", 40, 80)
    assert "tied states" in recog("info", digits_model).stdout


def test_an_output_folder_gets_a_file_for_each_recording_that_can_be_read(transcribe, clips, tmp_path):
    done = transcribe(
        clips[0], tmp_path / "absent.wav", clips[1], "--format", "srt", "--out", tmp_path / "é s"
    )
    assert (done.exit_code, done.stdout) == (1, "")
    assert sorted(path.name for path in (tmp_path / "é s").iterdir()) == ["f1-00.srt", "f1-01.srt"]
    assert (tmp_path / "é s" / "f1-00.srt").read_text().splitlines()[2] == "stop three two"


def test_output_never_replaces_a_folders_transcripts(transcribe, clips, tmp_path):
    shutil.copy(clips[0], tmp_path / "a.ogg")
    (tmp_path / "a.txt").write_text("precious")
    assert transcribe(tmp_path, "--out", tmp_path).exit_code == 2
    assert transcribe(tmp_path / "a.ogg", "--out", tmp_path).exit_code == 2
    assert (tmp_path / "a.txt").read_text() == "precious"


def test_a_grammar_with_a_list_and_a_word_of_its_own(transcribe, clips, tmp_path):
    (tmp_path / "g.jsgf").write_text("#JSGF V1.0; grammar g; public <order> = stop <code> {halt};")
    (tmp_path / "codes").write_text("three Deux\nfour five\n")
    (tmp_path / "words").write_text("Deux T UW\n")
    options = ("--grammar", tmp_path / "g.jsgf", "--list", f"code={tmp_path / 'codes'}", "--format", "json")
    done = transcribe(*clips, *options, "--words", tmp_path / "words")
    accepted, rejected = map(json.loads, done.stdout.splitlines())
    (segment,) = accepted["segments"]
    assert (segment["text"], segment["rule"], segment["tags"]) == ("stop three Deux", "order", ["halt"])
    assert (rejected["text"], rejected["segments"]) == ("", [])


def test_numbers_as_digits(transcribe, clips):
    assert transcribe(clips[1], "--digits").stdout == "call 05471\n"


def test_a_library_that_a_small_install_lacks_is_named(recog, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    monkeypatch.delitem(sys.modules, "recog.scoring.report", raising=False)
    (tmp_path / "text").write_text("a one two\n")
    done = recog("score", tmp_path / "text", tmp_path / "text", "--report", tmp_path / "report.html")
    assert done.exit_code == 1 and "pip install jinja2" in done.stderr
