"""Corpora, segments and timed texts as the inputs of `recog align` and `recog transcribe`."""

import json

import numpy as np
import pytest
import soundfile


@pytest.fixture
def clip(digits):
    return digits / "train/audio/f1-00.ogg"


def test_a_corpus_is_aligned_on_its_recordings_clocks(recog, digits_model, clip, tmp_path):
    samples, rate = soundfile.read(clip)
    soundfile.write(tmp_path / "r.wav", np.r_[samples, np.zeros(5 * rate - len(samples)), samples], rate)
    end = len(samples) / rate
    rows = f"path,start,end,text\nr.wav,0,{end},Stop three two.\nr.wav,5,{5 + end},stop three two\n"
    (tmp_path / "list.csv").write_text(rows)
    rows = [
        line.split()
        for line in recog("align", tmp_path, "--model", digits_model, "--format", "ctm").stdout.splitlines()
    ]
    assert [(row[0], row[4]) for row in rows[2:4]] == [("r", "two."), ("r", "stop")]
    assert [float(row[2]) for row in rows[3:]] == pytest.approx(
        [float(row[2]) + 5 for row in rows[:3]], abs=0.02
    )
    done = recog(
        "align",
        tmp_path / "list.csv",
        "--model",
        digits_model,
        "--format",
        "textgrid",
        "--out",
        tmp_path / "out",
    )
    assert done.exit_code == 0 and len(list(tmp_path.glob("out/*.TextGrid"))) == 2


def test_subtitles_and_textgrids_give_their_words(recog, digits_model, clip, tmp_path):
    (text := tmp_path / "a.srt").write_text("1\n00:00:00,000 --> 00:00:02,000\n<i>stop</i> three\ntwo\n")
    assert (
        recog("align", clip, text, "--model", digits_model, "--out", tmp_path / "a.TextGrid").exit_code == 0
    )
    words = json.loads(recog("align", clip, tmp_path / "a.TextGrid", "--model", digits_model).stdout)["words"]
    assert [each["word"] for each in words] == ["stop", "three", "two"]


def test_a_transcripts_ctm_has_the_recordings_id_channel_and_times(recog, digits_model, clip, tmp_path):
    samples, rate = soundfile.read(clip)
    late = np.r_[np.zeros(4 * rate), samples]
    soundfile.write(tmp_path / "r.wav", np.column_stack([0 * late, late]), rate)
    tables = {"wav.scp": "r r.wav", "segments": "u r 4 -1 1", "text": "u stop three two"}
    tables["ref.stm"] = "r A ann 0.0 9.0\nr B bob 0.0 4.0\nr B bob 4.0 9.0 stop three two"
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    for source in ([tmp_path], [tmp_path / "r.wav", "--channel", 1]):
        (tmp_path / "hyp.ctm").write_text(
            recog("transcribe", *source, "--model", digits_model, "--format", "ctm").stdout
        )
        for reference in (tmp_path / "ref.stm", tmp_path):
            figures = json.loads(recog("score", reference, tmp_path / "hyp.ctm", "--json").stdout)
            assert (figures["errors"], figures["words"]) == (0, 3)


def test_a_manifests_transcripts_have_ids(recog, digits_model, clip, tmp_path):
    (tmp_path / "list.csv").write_text(f"path,text\n{clip},x\n")
    assert (
        recog("transcribe", tmp_path / "list.csv", "--model", digits_model).stdout == "f1-00 stop three two\n"
    )
