"""The import paths and names of earlier releases, which still lead to today's modules and classes.

An old path gives the very module that the new one does, so classes, pickles and patches agree under both.
A package that took a module's name needs no entry: it exports what the module did.
"""

import importlib
import pkgutil
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Paths are within `recog`.
MODULES = {
    "acoustic.bytewise": "acoustic.mixtures.bytewise",
    "acoustic.elliptical": "acoustic.mixtures.elliptical",
    "acoustic.expectation": "acoustic.mixtures.expectation",
    "acoustic.experts": "acoustic.mixtures.experts",
    "acoustic.exponential": "acoustic.mixtures.exponential",
    "acoustic.exponential.abs_power": "acoustic.mixtures.exponential.abs_power",
    "acoustic.exponential.family": "acoustic.mixtures.exponential.family",
    "acoustic.exponential.fitting": "acoustic.mixtures.exponential.fitting",
    "acoustic.exponential.gaussian": "acoustic.mixtures.exponential.gaussian",
    "acoustic.exponential.mixtures": "acoustic.mixtures.exponential.mixtures",
    "acoustic.exponential.partition": "acoustic.mixtures.exponential.partition",
    "acoustic.exponential.quadrant": "acoustic.mixtures.exponential.quadrant",
    "acoustic.exponential.sampling": "acoustic.mixtures.exponential.sampling",
    "acoustic.family": "acoustic.mixtures.family",
    "acoustic.gaussian": "acoustic.mixtures.gaussian",
    "acoustic.multi_stream": "acoustic.mixtures.multi_stream",
    "acoustic.pancake": "acoustic.mixtures.pancake",
    "acoustic.pog": "acoustic.mixtures.pog",
    "acoustic.pog_newton": "acoustic.mixtures.pog_newton",
    "acoustic.power_exponential": "acoustic.mixtures.power_exponential",
    "acoustic.precision_fitting": "acoustic.mixtures.precision_fitting",
    "acoustic.quantise": "acoustic.mixtures.quantise",
    "acoustic.richter": "acoustic.mixtures.richter",
    "acoustic.rows": "acoustic.mixtures.rows",
    "decoding.aligned": "alignment.aligned",
    "decoding.alignment": "alignment.alignment",
    "decoding.channel": "commands.channel",
    "decoding.commands": "commands.commands",
    "decoding.follower": "alignment.follower",
    "decoding.formats": "results.formats",
    "decoding.language": "decoding.dictation",
    "decoding.lattice_files": "results.lattice_files",
    "decoding.listening": "decoding.segmenter",
    "decoding.numerals": "results.numerals",
    "decoding.pauses": "frontend.pauses",
    "decoding.results": "results.results",
    "decoding.script": "alignment.script",
    "decoding.spotting": "commands.spotting",
    "decoding.subtitles": "results.subtitles",
    "decoding.verification": "commands.verification",
    "fitting": "training.fitting",
    "frontend.containers": "frontend.audio.containers",
    "frontend.live_input": "frontend.audio.live_input",
    "frontend.media": "frontend.audio.media",
    "frontend.recording": "frontend.audio.reader",
    "frontend.wav": "frontend.audio.wav",
    "lm.acceptors": "lm.grammar.acceptors",
    "lm.arithmetic": "lm.ngram.arithmetic",
    "lm.arpa": "lm.ngram.arpa",
    "lm.automaton": "lm.ngram.automaton",
    "lm.expansion": "lm.grammar.expansion",
    "lm.graphone_search": "lm.guesser.graphone_search",
    "lm.graphones": "lm.guesser.graphones",
    "lm.imports": "lm.grammar.imports",
    "lm.jargon": "lm.lexicon.jargon",
    "lm.jsgf": "lm.grammar.jsgf",
    "lm.kneser_ney": "lm.ngram.kneser_ney",
    "lm.lexicon_text": "lm.lexicon.lexicon_text",
    "lm.mix": "lm.ngram.mix",
    "lm.number_words": "lm.english.number_words",
    "lm.perplexity": "lm.ngram.perplexity",
    "lm.phrases": "lm.grammar.phrases",
    "lm.prune": "lm.ngram.prune",
    "lm.quantised": "lm.ngram.quantised",
    "lm.spoken": "lm.english.spoken",
    "lm.tables": "lm.ngram.tables",
    "lm.tokens": "lm.ngram.tokens",
    "lm.unigrams": "lm.ngram.unigrams",
    "lm.word_list": "lm.lexicon.word_list",
    "search.acceptor": "search.graph.acceptor",
    "search.background": "search.aligner.background",
    "search.backoff": "search.graph.backoff",
    "search.cache": "search.graph.cache",
    "search.compile": "search.graph.compile",
    "search.constrain": "search.lattice.constrain",
    "search.flatten": "search.graph.flatten",
    "search.fst": "search.graph.fst",
    "search.lattice_formats": "search.lattice.lattice_formats",
    "search.loose": "search.aligner.loose",
    "search.mbr": "search.lattice.mbr",
    "search.nbest": "search.lattice.nbest",
    "search.oracle": "search.lattice.oracle",
    "search.paths": "search.lattice.paths",
    "search.posteriors": "search.lattice.posteriors",
    "search.rescore": "search.lattice.rescore",
    "search.splice": "search.graph.splice",
    "search.transducers": "search.graph.transducers",
    "search.trellis": "search.aligner.trellis",
    "training.adaptation": "adaptation.adaptation",
    "training.cluster": "workers.cluster",
    "training.corpus": "corpus.corpus",
    "training.executor": "workers.executor",
    "training.groups": "corpus.groups",
    "training.mllr": "adaptation.mllr",
    "training.parcel": "workers.parcel",
    "training.pronouncer": "lm.lexicon.pronouncer",
    "training.transforms": "adaptation.transforms",
    "training.utterance": "corpus.utterance",
    "tuning": "training.tuning",
}

# For a module under today's path: each name that it has lost, and where that is now.
# A method has become a function whose first argument is the object.
NAMES = {
    "commands.verification": {
        "COMMAND_WEIGHTS": "acoustic.rules:DEFAULT_RULES.rejection.command_weights",
        "KEYWORD_THRESHOLD": "acoustic.rules:DEFAULT_RULES.rejection.keyword_threshold",
        "KEYWORD_WEIGHTS": "acoustic.rules:DEFAULT_RULES.rejection.keyword_weights",
        "LEAST_COMMAND_THRESHOLD": "acoustic.rules:DEFAULT_RULES.rejection.short_threshold",
        "command_threshold": "acoustic.rules:DEFAULT_RULES.rejection.command_threshold",
    },
    "decoding.dictation": {"Language": "decoding.dictation:Dictation"},
    "decoding.recognizer": {"PAUSE_SECONDS": "acoustic.rules:EndpointRules.pause_seconds"},
    "decoding.segmenter": {
        "Ears": "decoding.segmenter:BandModels",
        "Heard": "decoding.segmenter:Stretch",
        "Recording": "decoding.segmenter:Segmenter",
    },
    "decoding.transcriber": {"Said": "decoding.transcriber:Decoded"},
    "decoding.turns": {"TURN_SECONDS": "acoustic.rules:VoiceRules.turn_seconds"},
    "frontend.audio.reader": {"Recording": "frontend.audio.reader:AudioReader"},
    "frontend.pauses": {
        "LONGEST_SECONDS": "frontend.pauses:PauseRules.longest_seconds",
        "STEADY_DB": "frontend.pauses:PauseRules.steady_db",
        "STEADY_SECONDS": "frontend.pauses:PauseRules.steady_seconds",
        "is_one_colour": "frontend.pauses:is_stationary",
    },
    "lm.lexicon.pronouncer": {
        "MAX_NOTICES": "training.transcripts:MAX_NOTICES",
        "Pronouncer.for_transcripts": "training.transcripts:for_transcripts",
        "Pronouncer.network": "search.aligner:TranscriptGraph.of",
        "Pronouncer.respelt": "training.transcripts:respelt",
        "place": "training.transcripts:place",
    },
    "search.aligner": {"Network": "search.aligner:TranscriptGraph"},
    "search.tokens": {"Network": "search.tokens:SearchTables"},
    "training.plan": {"Recording": "training.plan:PlannedUtterance"},
}


class _Forwarder(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = importlib.import_module(f"recog.{MODULES[self.name.removeprefix('recog.')]}")


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        homes = NAMES[self.name.removeprefix("recog.")]

        def find(name: str) -> Any:
            if name not in homes:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            return pkgutil.resolve_name(f"recog.{homes[name]}")

        def method(name: str) -> Callable[..., Any]:
            return lambda *arguments, **keywords: find(name)(*arguments, **keywords)

        vars(module)["__getattr__"] = find
        for name in (each for each in homes if "." in each):
            owner, attribute = name.split(".")
            setattr(getattr(module, owner), attribute, method(name))


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        package, _, within = name.partition(".")
        if package != "recog":
            return None
        if within in MODULES:
            return ModuleSpec(name, _Forwarder(name, __file__))
        spec = PathFinder.find_spec(name, path) if within in NAMES else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(name, spec.loader.path)
        return spec


def install() -> None:
    # First, or a module inside a moved package would be found there and run a second time.
    sys.meta_path.insert(0, _Finder())
