import json
import shutil
from dataclasses import asdict, replace

import pytest

from recog import Grammar, Model, read_corpus
from recog.base.errors import InputError, SettingsError
from recog.results import Word
from recog.scoring.wer import score
from recog.search.lattice import Lattice
from recog.search.lattice.oracle import oracle_errors
from recog.training.tuning import judge, tune


@pytest.fixture
def folder(digits_model, tmp_path):
    return shutil.copytree(digits_model, tmp_path / "model")


def test_the_sweep_mends_a_bad_penalty(digits_model, digits):
    model, utterances = Model.load(digits_model), read_corpus(digits / "test")

    def decoded_wer(each):
        said = {result.id: result.text.split() for result in each.transcribe_all(utterances)}
        return score({u.id: u.words for u in utterances}, said).wer

    # A large bonus for words makes insertions, and wide beams keep better paths all the same.
    search = replace(model.search, word_penalty=-45.0, beam=100.0, lattice_beam=60.0)
    tuning = tune(replace(model, search=search), digits / "test", lm_weights=[13], word_penalties=[-45, 0])
    assert (tuning.best, tuning.edges) == ((13, 0), ("word_penalty",))
    assert tuning.wer_before == decoded_wer(replace(model, search=search))
    assert tuning.wer_before > tuning.wers[13, 0] >= max(decoded_wer(tuning.model), tuning.oracle_wer)


def test_the_oracle_runs_through_consecutive_lattices():
    def either(*words):
        return Lattice.build(words, [0, 1], [0, 0], [1, 1], [0, 1], [0, 9], [0, 0], [float("inf"), 0])

    lattices = [either("a", "b"), either("c", "d")]
    errors = {text: oracle_errors(lattices, text.split()) for text in ("b d", "a x d", "d a", "c", "")}
    assert errors == {"b d": 0, "a x d": 1, "d a": 2, "c": 1, "": 2}


def test_each_word_is_judged():
    heard = {
        "v": [Word("x", 0, 1, 0.4)],
        "u": [Word(w, 0, 1, p) for w, p in zip("Axc", (0.1, 0.2, 0.3), strict=True)],
    }
    confidences, correct, _ = judge({"u": list("abcd"), "v": []}, heard)
    assert (confidences.tolist(), correct.tolist()) == ([0.1, 0.2, 0.3, 0.4], [True, False, True, False])


@pytest.mark.parametrize("in_place", [True, False])
def test_the_command_saves_what_it_prints(recog, digits, folder, tmp_path, in_place):
    before, out = (folder / "manifest.json").read_bytes(), folder if in_place else tmp_path / "tuned"
    options = ["--lm-weights", "11,12", "--word-penalties", "0.25", *([] if in_place else ["--out", out])]
    done = recog("tune", digits / "test", "--model", folder, "--json", *options)
    printed, saved = json.loads(done.stdout), Model.load(out)
    assert (saved.search.lm_weight, saved.search.word_penalty) == (printed["lm_weight"], 0.25)
    assert asdict(saved.calibration) == printed["calibration"] != json.loads(before)["calibration"]
    assert printed["wer"] == min(each["wer"] for each in printed["grid"])
    assert "lm_weight lies on the edge" in done.stderr
    assert "word_penalty lies" not in done.stderr
    assert ((folder / "manifest.json").read_bytes() != before) == in_place


def test_a_dry_run_with_a_missing_recording(recog, digits, folder, copy_corpus):
    corpus, before = copy_corpus(digits / "test"), (folder / "manifest.json").read_bytes()
    (corpus / "wav.scp").write_text((corpus / "wav.scp").read_text().replace("f3-00.ogg", "gone.ogg"))
    done = recog("tune", corpus, "--model", folder, "--dry-run")
    assert (done.exit_code, done.stdout.count("*")) == (1, 1)
    assert "Lattice oracle WER" in done.stdout
    assert "skipped f3-00" in done.stderr
    assert (folder / "manifest.json").read_bytes() == before


def test_wrong_calls(recog, digits, digits_model, copy_corpus):
    for options, message in ([], "Give --out"), (["--dry-run", "--lm-weights", "1,x"], "commas"):
        done = recog("tune", digits / "test", *options)
        assert (done.exit_code, message in done.stderr) == (2, True)
    model = Model.load(digits_model)
    for grid in {"lm_weights": [0]}, {"lm_weights": []}, {"word_penalties": [float("nan")]}:
        with pytest.raises(SettingsError):
            tune(model, digits / "test", **grid)
    with pytest.raises(SettingsError, match="grammar"):
        tune(model.with_grammar(Grammar.from_phrases(["one"])), digits / "test")
    corpus = copy_corpus(digits / "test", lambda name: name == "f3-00")
    (corpus / "text").write_text("f3-00\n")
    with pytest.raises(InputError, match="no recording has both"):
        tune(model, corpus)


def test_a_lower_weight_keeps_the_beams_acoustic_width(digits_model, digits):
    model = Model.load(digits_model)
    tuned = tune(model, digits / "test", lm_weights=[model.search.lm_weight / 2], word_penalties=[0]).model
    assert (tuned.search.beam, tuned.search.lattice_beam) == (
        2 * model.search.beam,
        2 * model.search.lattice_beam,
    )
