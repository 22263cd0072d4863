import json

import numpy as np
import pytest
import soundfile
import soxr

from recog import Model, adapt, read_corpus
from recog.adaptation import WARPS, Labels, adaptation
from recog.frontend.cepstra import compute_cepstra
from recog.search.aligner import TranscriptGraph


@pytest.fixture(scope="module")
def model(digits_model):
    return Model.load(digits_model)


def labelled(model, utterances, speed=1.0):
    """Cepstra at every warp, and labels from the true transcripts."""
    acoustic = model.acoustic
    samples = (soxr.resample(each.read(16000), 16000 * speed, 16000) for each in utterances)
    cepstra = [compute_cepstra(each, acoustic.cepstra, WARPS) for each in samples]
    features = acoustic.features([each[WARPS.index(1.0)] for each in cepstra])
    labels = []
    for utterance, frames in zip(utterances, features, strict=True):
        alignment = adaptation.align_frames(
            acoustic, TranscriptGraph.of(model.pronouncer, utterance.words), frames
        )
        labels.append(Labels.of(acoustic, alignment, len(frames)))
    return cepstra, Labels.joined(labels)


def test_the_warp_undoes_a_shift_of_the_formants(model, digits):
    speaker = [each for each in read_corpus(digits / "train") if each.speaker == "f1"]
    warps = [
        WARPS[adaptation.choose_warp(model.acoustic, *labelled(model, speaker, s))] for s in (0.92, 1, 1.08)
    ]
    assert warps[0] > warps[1] > warps[2]
    # The model has heard other speeds, so it asks for less than the whole shift, but for a step each way.
    assert 1.08 <= warps[0] / warps[2] <= 1.08 / 0.92 + 0.09


def test_too_little_speech_leaves_the_model_as_it_was(model, digits):
    cepstra, labels = labelled(model, read_corpus(digits / "test")[:1])
    brief = Labels(labels.states, np.where(np.arange(len(labels.states)) < 60, labels.weights, 0))
    adapted = adaptation.adapt(model.acoustic, cepstra, brief, adaptation.METHODS)
    assert (adapted.emissions, adapted.warp, adapted.transform) == (model.acoustic.emissions, 1, None)
    assert adapted.canonical is model.acoustic.canonical


def test_supervised_adaptation_rescues_a_strange_voice(recog, digits, digits_model, copy_corpus, tmp_path):
    def sped_up(part):
        corpus = copy_corpus(digits / "train", lambda name: name.startswith("f") and name[-1] in part)
        lines = []
        for utterance in read_corpus(corpus):
            # Played 30% fast, with an echo.
            samples = utterance.read(16000)
            soundfile.write(
                corpus / f"{utterance.id}.wav", 0.5 * samples + 0.4 * np.roll(samples, 400), 21000
            )
            lines.append(f"{utterance.id} {utterance.id}.wav\n")
        (corpus / "wav.scp").write_text("".join(lines))
        return corpus

    def wer(folder):
        return json.loads(recog("evaluate", held_out, "--model", folder, "--json").stdout)["wer"]

    held_out = sped_up("0123")
    done = recog("adapt", sped_up("456789"), "--model", digits_model, "--out", tmp_path / "adapted")
    assert done.exit_code == 0, done.stderr
    assert wer(tmp_path / "adapted") < wer(digits_model) / 2


def test_an_adapted_model_survives_saving_and_adapts_again(model, digits, tmp_path):
    adapted, corpus = adapt(model, digits / "test"), read_corpus(digits / "test")
    adapted.save(tmp_path / "adapted")
    loaded = Model.load(tmp_path / "adapted")
    assert loaded.acoustic.transform is not None
    for options in ({}, {"adapt": True}):
        before, after = (
            [result.text for result in m.transcribe_all(corpus, **options)] for m in (adapted, loaded)
        )
        assert before == after


def test_a_warp_alone_keeps_the_speaker_adaptive_model(model, digits):
    assert (
        adapt(model, digits / "test", methods="vtln").acoustic.canonical
        is model.acoustic.canonical
        is not None
    )
