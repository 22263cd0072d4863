import json
import re

import numpy as np
import pytest
import soundfile

from recog import Model, read_corpus, train
from recog.acoustic.registry import _CLASSES
from recog.base.settings import override
from recog.corpus.groups import speaker_groups
from recog.corpus.utterance import Utterance
from recog.decoding.segmenter import BandModels
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.training.augment import augment
from recog.training.recipe import Recipe
from recog.training.shards import Shard, Shards
from recog.training.transcripts import respelt
from recog.workers.executor import Threads
from tests.training import small

QUICK = {
    "monophones": {"iterations": 8},
    "triphones": {"iterations": 2},
    "lda": {"iterations": 3},
    "final": {"iterations": 3},
    "adaptive": {"rounds": 1, "iterations": 1, "vtln": False},
}


@pytest.fixture
def quick_recipe(tmp_path):
    path = tmp_path / "quick.toml"
    sections = (
        f"[{name}]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items())
        for name, keys in QUICK.items()
    )
    path.write_text("".join(sections))
    return path


def wer(recog, corpus, model, *options):
    done = recog("evaluate", corpus, "--model", model, "--json", *options)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)["wer"]


def test_the_default_model_recognises_unheard_voices(recog, digits, digits_model):
    assert wer(recog, digits / "test", digits_model) < 15


def test_the_seed_alone_fixes_the_model(digits):
    def means(seed, jobs):
        recipe = override(Recipe(seed=seed), QUICK)
        return train(
            digits / "train", digits / "lexicon.dic", recipe=recipe, jobs=jobs
        ).acoustic.canonical.means

    first = means(seed=1, jobs=1)
    assert np.array_equal(first, means(seed=1, jobs=3))
    assert not np.array_equal(first, means(seed=2, jobs=1))


@pytest.mark.parametrize("emission", ["pog", "richter", "power-exponential"])
def test_each_family_trains_saves_decodes_and_adapts(recog, digits, tmp_path, quick_recipe, emission):
    out, options = tmp_path / "model", ("--lexicon", digits / "lexicon.dic", "--recipe", quick_recipe)
    assert recog("train", digits / "train", "--out", out, "--emission", emission, *options).exit_code == 0
    assert Model.load(out).acoustic.emissions.name == emission
    assert wer(recog, digits / "test", out) < 25
    assert wer(recog, digits / "test", out, "--adapt") < 25


def test_a_recipe_can_change_the_front_end_and_skip_stages(digits):
    changes = {
        "cepstra": {"kind": "mfcc", "sample_rate": 8000, "num_cepstra": 10, "shift_seconds": 0.015},
        "data": {"copies": ["clean", "fast|noise"]},
        "hmm": {"states_per_phone": 2},
        "triphones": {"iterations": 0},
        "lda": {"iterations": 0},
        "final": {"iterations": 0},
        "adaptive": {"rounds": 0},
    }
    model = train(digits / "train", digits / "lexicon.dic", recipe=override(Recipe(), changes))
    assert model.acoustic.emissions.dimension == 30
    assert model.acoustic.tree.num_states == 2 * len(model.acoustic.tree.phones)
    assert model.transcribe(next((digits / "train" / "audio").glob("f1-00.*"))).text == "stop three two"


def test_telephone_audio_goes_to_the_narrowband_model(digits, digits_model, tmp_path, caplog):
    recipe = override(Recipe(), QUICK | {"narrowband": {"iterations": 9}})
    train(digits / "train", digits / "lexicon.dic", recipe=recipe).save(tmp_path / "model", compact=True)
    model, utterance = Model.load(tmp_path / "model"), read_corpus(digits / "train")[1]
    bands = BandModels(model.acoustic, model.narrowband)
    telephone = augment(utterance.read(16000), 16000, "mulaw", np.random.default_rng(0))
    assert bands.listen("", [telephone], ()).model is model.narrowband
    assert bands.listen("", [utterance.read(16000)], ()).model is model.acoustic
    assert model.transcribe(telephone, 16000, adapt=True).text.split() == list(utterance.words)

    assert "kHz" not in caplog.text
    Model.load(digits_model).transcribe(telephone, 16000)
    assert re.search(r"its sound ends at [34]\.\d kHz", caplog.text)


def test_the_commoner_pronunciation_gets_the_higher_probability(digits, tmp_path):
    (tmp_path / "lexicon").write_text("seven T UW T UW\n" + (digits / "lexicon.dic").read_text())
    model = train(digits / "train", tmp_path / "lexicon", recipe=override(Recipe(), QUICK))
    wrong, right = model.pronouncer.lexicon["seven"]
    assert wrong.probability < 0.3 and right.probability == 1


def test_faulty_recordings_are_named_and_the_rest_are_used(
    recog, digits, copy_corpus, tmp_path, quick_recipe
):
    corpus = copy_corpus(digits / "train")
    soundfile.write(tmp_path / "blip.wav", np.random.default_rng(0).normal(0, 0.1, 1600), 16000)
    sound = next((digits / "train" / "audio").glob("f1-00.*"))
    with (corpus / "text").open("a") as text, (corpus / "wav.scp").open("a") as audio:
        text.write(
            "x-missing one\nx-short one two three four five\nx-digits stop 3 two\nx-guess stop three too\n"
        )
        audio.write(
            f"x-missing nowhere.wav\nx-short {tmp_path}/blip.wav\nx-digits {sound}\nx-guess {sound}\n"
        )
    out = tmp_path / "model"
    done = recog("train", corpus, "--lexicon", digits / "lexicon.dic", "--out", out, "--recipe", quick_recipe)
    assert done.exit_code == 1
    assert re.search(r"x-missing: .*wav\.scp:81", done.stderr)
    assert "text:82: skipped x-short" in done.stderr
    assert "text:83: '3' has no pronunciation: its recordings are skipped" in done.stderr
    assert "text:84: 'too' has no pronunciation: guessed T " in done.stderr
    assert Model.load(out).history["skipped"] == ["x-digits", "x-missing", "x-short"]


def test_one_recording_and_unseen_phones_still_give_a_model(digits, copy_corpus):
    model = train(copy_corpus(digits / "train", lambda name: name == "f1-01"), digits / "lexicon.dic")
    assert (
        model.transcribe(next((digits / "train" / "audio").glob("f1-01.*"))).text
        == "call zero five four seven one"
    )


def test_training_never_replaces_a_folder_of_other_files(recog, digits, tmp_path):
    (tmp_path / "thesis.txt").write_text("precious")
    done = recog("train", digits / "train", "--lexicon", digits / "lexicon.dic", "--out", tmp_path)
    assert done.exit_code == 1 and "not a recog model" in done.stderr
    assert (tmp_path / "thesis.txt").read_text() == "precious"


def test_a_malformed_arpa_line_stops_training_before_it_starts(recog, digits, tmp_path):
    (tmp_path / "lm.arpa").write_text("\\data\\\nngram 1=3\n\\1-grams:\n-1 <s>\n-1 </s>\noops one\n\\end\\\n")
    options = ("--lexicon", digits / "lexicon.dic", "--lm", tmp_path / "lm.arpa", "--out", tmp_path / "model")
    done = recog("train", digits / "train", *options)
    assert done.exit_code == 1 and "lm.arpa:6" in done.stderr and "Training" not in done.stderr


def test_faults_that_would_waste_the_training_are_found_first(recog, digits, tmp_path):
    (tmp_path / "file").write_text("123\n456\n")
    for options in (
        ("--out", tmp_path / "file" / "model"),
        ("--out", tmp_path / "m", "--lm", tmp_path / "file"),
    ):
        done = recog("train", digits / "train", "--lexicon", digits / "lexicon.dic", *options)
        assert done.exit_code == 1 and str(tmp_path / "file") in done.stderr and "Training" not in done.stderr


@pytest.mark.parametrize(
    ("in_text", "in_lexicon", "expected"),
    [
        (lambda w: f'"{w.title()},"', str, "Stop Three Two"),
        (lambda w: f"{w}1", lambda w: f"{w}1", "stop1 three1 two1"),
    ],
)
def test_punctuated_transcripts_and_coded_words_train(
    digits, copy_corpus, tmp_path, in_text, in_lexicon, expected
):
    corpus = copy_corpus(digits / "train", lambda name: name.startswith("f1"))
    (corpus / "text").write_text(re.sub(r"(?<= )\w+", lambda w: in_text(w[0]), (corpus / "text").read_text()))
    entries = (line.split(None, 1) for line in (digits / "lexicon.dic").read_text().splitlines())
    (tmp_path / "lexicon").write_text(
        "".join(f"{in_lexicon(w.split('(')[0])} {phones}\n" for w, phones in entries)
    )
    train(corpus, tmp_path / "lexicon", recipe=override(Recipe(), QUICK)).save(tmp_path / "model")
    model = Model.load(tmp_path / "model")
    assert model.history["skipped"] == []
    assert model.transcribe(read_corpus(corpus)[0].audio).text == expected


def test_the_punctuation_of_other_scripts_is_ignored():
    words = ("नमस्ते", "مرحبا", "はい")
    lexicon = Lexicon({word: [Pronunciation(tuple(word))] for word in words})
    written = Utterance("u", None, words=("नमस्ते।", "مرحبا؟", "「はい」"))
    assert respelt(Pronouncer.of(lexicon, Guesser.train(lexicon)), written).words == words


def test_the_help_names_every_family_and_a_recipe_ignores_their_case(recog):
    named = re.split(r"[\s,]+", recog("train", "--help").stdout)
    # The exponential Gaussian is there to check the exponential families against.
    assert set(_CLASSES) - set(named) == {"exponential-gaussian"}
    assert Recipe(emission="PoG").emission == "pog"


def test_a_stage_on_part_of_the_corpus_does_not_count_the_rest_as_skipped(digits, copy_corpus):
    recipe = override(small.RECIPE, {"final": {"max_hours": 0.002}})
    model = train(copy_corpus(digits / "train", small.is_chosen), digits / "lexicon.dic", recipe=recipe)
    assert model.history["recordings"] < 6 and model.history["skipped"] == []


def test_partial_sums_cover_every_shard(monkeypatch):
    monkeypatch.setattr("recog.training.shards.MAX_PARTIAL_SUMS", 3)
    shards = Shards(tuple(Shard(None, {}, n, 1, n % 5) for n in range(10)), (), Threads(2), 0.01)
    assert shards.total("", lambda shard: [shard.number]) == [1, 2, 3, 4, 6, 7, 8, 9]


def test_speakers_are_split_evenly_and_strangers_stand_alone():
    utterances = [
        Utterance(str(i), None, speaker) for i, speaker in enumerate(["a", None, "a", "a", None, "a", "b"])
    ]
    assert speaker_groups(utterances, 3) == [[0, 2], [1], [3, 5], [4], [6]]


def test_threads_keep_the_order_of_their_items():
    assert list(Threads(4).map(lambda n: sum(range(n)), range(5000, 0, -100))) == [
        n * (n - 1) // 2 for n in range(5000, 0, -100)
    ]


def test_a_family_that_is_too_large_is_refused_before_any_training(recog, digits, tmp_path):
    (tmp_path / "big.toml").write_text('emission = "pog"\n[family]\nexperts = 4\ncomponents = [12]\n')
    options = (
        "--lexicon",
        digits / "lexicon.dic",
        "--recipe",
        tmp_path / "big.toml",
        "--out",
        tmp_path / "m",
    )
    done = recog("train", digits / "test", *options)
    assert done.exit_code == 2 and "20,736 in a state" in done.stderr and "Monophones" not in done.stderr
