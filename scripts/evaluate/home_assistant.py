"""Measure recog on all of Home Assistant's English sentences, said by synthetic voices.

    python -m scripts.evaluate.home_assistant AUDIO [--other CORPUS ...] [--sentences N] [--seed N]

Each sentence comes from a template chosen at random, in a home of 100 names, 20 areas and 3 floors. Piper's
voices say them in turn, and the audio is kept in the folder AUDIO. The grammar is not told each name's
domain. Other corpora show how much other speech passes.
"""

import argparse
import functools
import hashlib
import itertools
import json
import logging
import os
import random
import re
import resource
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import home_assistant_intents
import numpy as np
import soundfile
from hassil import Intents, expression
from hassil.intents import RangeSlotList, TextSlotList

from recog import Grammar, Model, Result, read_corpus
from recog.base.text import fold
from recog.lm.english.spoken import cardinal
from recog.scoring.wer import score
from scripts.make_test_corpus import NOISE_LEVEL, SAMPLE_RATE, finish
from scripts.pages import table

SENTENCES = Path(home_assistant_intents.__file__).parent / "data" / "en.json"
VOICES = "en_US-ljspeech-medium", "en_US-john-medium", "en_GB-cori-high"


def _listed(text: str) -> list[str]:
    return [" ".join(each.split()) for each in text.split(",")]


AREAS = _listed("""kitchen, living room, bedroom, bathroom, office, garage, hallway, dining room, basement,
    garden, guest room, nursery, laundry room, porch, attic, pantry, study, patio, workshop, library""")
FLOORS = _listed("upstairs, downstairs, ground")
NAMES = {
    "light": _listed("""desk lamp, reading lamp, bedside lamp, ceiling light, night light, chandelier,
        lava lamp, corner lamp, mirror light, stair lights, closet light, fairy lights, spotlight, lantern,
        piano lamp, counter lights, driveway light, pendant, wall sconce, christmas tree"""),
    "switch": _listed("""coffee maker, kettle, toaster, printer, charger, sprinkler, fountain, dishwasher,
        iron, electric blanket, humidifier, pool pump, aquarium, slow cooker, towel rail"""),
    "fan": _listed("ceiling fan, tower fan, exhaust fan, air purifier, box fan, cooker hood"),
    "cover": _listed(
        "skylight, roller blind, side gate, sun shade, bay window, big curtain, cat flap, sun roof"
    ),
    "lock": _listed("front door, back door, cellar door, shed, safe, mailbox"),
    "media_player": _listed(
        "television, stereo, radio, sound bar, projector, record player, speaker, console"
    ),
    "climate": _listed("thermostat, heat pump, radiator, air conditioner, furnace"),
    "sensor": _listed("humidity, power meter, rain gauge, wind speed, car battery, air quality"),
    "binary_sensor": _listed("motion sensor, smoke alarm, leak detector, fridge door, doorbell"),
    "scene": _listed("movie night, dinner party, sunrise, relax, bedtime"),
    "script": _listed("good morning, leaving home, feed the cat"),
    "person": _listed("alice, robert, maria, daniel"),
    "valve": _listed("water main, gas valve"),
    "vacuum": _listed("robot, sweeper"),
    "lawn_mower": _listed("mower"),
    "todo": _listed("chores, groceries"),
    "weather": _listed("forecast"),
    "button": _listed("buzzer"),
}
_ITEMS = _listed("milk, apples, brown bread, paper towels, orange juice, cheese, olive oil, light bulbs")
FREE_TEXT = {
    "message": _listed("dinner is ready, it is time to go, the car is here, we are leaving in a minute"),
    "search_query": _listed("classical music, the beatles, something quiet, morning news, yellow submarine"),
    "zone": _listed("work, school, church, hospital, station"),
    "timer_name": _listed("pizza, eggs, rice, homework, tea, washing, potatoes"),
    "timer_command": _listed("turn off the lights, open the window, stop the music, lock the door"),
    "shopping_list_item": _ITEMS,
    "todo_list_item": _ITEMS,
}
LISTS = {"name": [name for names in NAMES.values() for name in names], "area": AREAS, "floor": FLOORS}


class Sentence(NamedTuple):
    text: str
    has_free_text: bool


def sentences(seed: int) -> Iterator[Sentence]:
    """Drawn from hassil's own parse of the templates, and not from the grammar that is being tested."""
    intents, rng = Intents.from_dict(json.loads(SENTENCES.read_bytes())), random.Random(seed)
    blocks = [block for intent in intents.intents.values() for block in intent.data]
    templates = [(sentence, block) for block in blocks for sentence in block.sentences]

    def said(node: Any, domains: Sequence[str]) -> str:
        match node:
            case expression.TextChunk():
                return node.text
            case expression.RuleReference():
                return said(intents.expansion_rules[node.rule_name].expression, domains)
            case expression.Alternative():
                return said(rng.choice(node.items), domains)
            case expression.Permutation():
                return "".join(said(each, domains) for each in rng.sample(node.items, len(node.items)))
            case expression.Sequence():
                return "".join(said(each, domains) for each in node.items)
        match intents.slot_lists.get(name := node.list_name):
            case RangeSlotList() as numbers:
                number = rng.choice(list(numbers.get_numbers()))
                return f" {cardinal(int(number))} {'point five ' * (number % 1 > 0)}"
            case TextSlotList(values=values):
                return said(rng.choice(values).text_in, domains)
        if name in FREE_TEXT:
            return "*" + rng.choice(FREE_TEXT[name])
        names = [each for domain in domains for each in NAMES.get(domain, ())]
        return rng.choice(names if name == "name" and names else LISTS[name])

    while True:
        template, block = rng.choice(templates)
        text = said(template.expression, sorted(block.domains)).lower()
        words = text.replace("%", " percent").replace("°", " degrees").replace("-", " ").replace("*", "")
        # Some forms are only for typing.
        if not re.search(r"\d|\b(whats|wheres|hows|todays)\b", words):
            yield Sentence(" ".join(words.split()), "*" in text)


@functools.cache
def _voice(name: str) -> Any:
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    path = f"en/{name.replace('-', '/')}/{name}.onnx"
    model, config = (hf_hub_download("rhasspy/piper-voices", path + end) for end in ("", ".json"))
    return PiperVoice.load(model, config)


def recording(text: str, voice_name: str, folder: Path) -> Path:
    path = folder / f"{voice_name}-{hashlib.sha256(text.encode()).hexdigest()[:12]}.flac"
    if not path.exists():
        voice = _voice(voice_name)
        samples = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(f"{text}.")])
        samples = finish(samples, voice.config.sample_rate, margin_seconds=0.3)
        soundfile.write(
            path, samples + np.random.default_rng(0).normal(0, NOISE_LEVEL, len(samples)), SAMPLE_RATE
        )
    return path


def _decoded(model: Model, recordings: Sequence[Any]) -> tuple[list[Result], str]:
    start = time.process_time()
    results = [each for each in model.transcribe_all(recordings, jobs=1) if isinstance(each, Result)]
    return results, f"{sum(each.duration for each in results) / (time.process_time() - start):.0f}×"


def _row(model: Model, grammar: Grammar, trials: Sequence[tuple[Sentence, Path]], verbose: bool) -> list[str]:
    results, speed = _decoded(model, [path for _, path in trials])
    exact = understood = refused = 0
    for (sentence, path), result in zip(trials, results, strict=True):
        wanted = grammar.match(sentence.text)
        assert wanted, f"the grammar lacks '{sentence.text}'"
        exact += fold(result.text) == sentence.text
        understood += [(each.intent, each.slots) for each in result.segments] == [
            (wanted.intent, wanted.slots)
        ]
        refused += not result.segments
        if verbose and fold(result.text) != sentence.text:
            print(f"{path.stem}: {sentence.text} -> {result.text}")
    said = {str(at): sentence.text.split() for at, (sentence, _) in enumerate(trials)}
    heard = {str(at): fold(result.text).split() for at, result in enumerate(results)}
    shares = [f"{count / len(trials):.1%}" for count in (exact, understood, refused)]
    return [str(len(trials)), *shares, f"{score(said, heard).wer:.1f}%", speed]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("audio", type=Path)
    parser.add_argument("--other", type=Path, nargs="+", default=[], metavar="CORPUS")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--sentences", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="settings were chosen with 1")
    parser.add_argument("--voices", nargs="+", default=VOICES)
    parser.add_argument("--verbose", action="store_true", help="list the mistakes")
    options = parser.parse_args()
    logging.disable(logging.WARNING)

    model = Model.load(options.model)
    model.with_grammar("digit")  # This loads the kernels.
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, RECOG_CACHE=empty):
        start = time.process_time()
        grammar = Grammar.from_file(SENTENCES, lists=LISTS)
        model = model.with_grammar(grammar)
        seconds, kilobytes = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"Reading and compiling take {seconds:.1f} s of CPU, in a process of {kilobytes / 1000:.0f} MB.\n")

    options.audio.mkdir(parents=True, exist_ok=True)
    drawn = zip(itertools.islice(sentences(options.seed), options.sentences), itertools.cycle(options.voices))
    trials = [(each, recording(each.text, voice, options.audio)) for each, voice in drawn]
    _decoded(model, [path for _, path in trials[:20]])
    sets = {"all": trials}
    sets |= {
        name: [each for each in trials if each[0].has_free_text == has]
        for name, has in (("without free text", False), ("with free text", True))
    }
    sets |= {f"`{voice}`": trials[at :: len(options.voices)] for at, voice in enumerate(options.voices)}
    rows = [
        [name, *_row(model, grammar, own, options.verbose and own is trials)]
        for name, own in sets.items()
        if own
    ]
    print(table(["sentences", "count", "word for word", "intent and slots", "refused", "WER", "speed"], rows))
    for corpus in options.other:
        results, speed = _decoded(model, read_corpus(corpus))
        passed = [each.text for each in results if each.segments]
        print(f"\nOf `{corpus.name}`, {len(passed)} of {len(results)} recordings give a command, at {speed}.")
        if options.verbose:
            print(passed)


if __name__ == "__main__":
    main()
