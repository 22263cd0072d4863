"""recog evaluate"""

import logging
from pathlib import Path
from typing import Any

import click

from recog.cli.options import decoding_options, take_model
from recog.cli.paths import INPUT
from recog.cli.score import report_score, scoring_options

log = logging.getLogger(__name__)


@click.command("evaluate")
@click.argument("corpus", type=INPUT)
@decoding_options
@scoring_options
def command(corpus: Path, allow_commands: bool, **arguments: Any) -> None:
    """Transcribe a corpus and score the words against its transcripts.

    A recording that cannot be read counts as all deletions.
    """
    from recog.corpus import read_corpus
    from recog.results import Result
    from recog.scoring.formats import Transcripts
    from recog.scoring.pairing import read_rival

    utterances = read_corpus(corpus, allow_commands=allow_commands, split="test")
    references = {each.id: each.words or () for each in utterances}
    rival = None
    if arguments["compare"]:
        rival = read_rival(Transcripts(corpus, "corpus", dict(references)), arguments["compare"]).texts
    model, options = take_model(arguments)
    hypotheses, failed = {}, False
    for utterance, outcome in zip(utterances, model.transcribe_all(utterances, **options), strict=True):
        if isinstance(outcome, Result):
            hypotheses[utterance.id] = outcome.text.split()
        else:
            log.error("%s", outcome)
            hypotheses[utterance.id], failed = [], True
    speakers = {each.id: each.speaker for each in utterances if each.speaker is not None}
    audio = {each.id: each for each in utterances}
    report_score(references, hypotheses, speakers or None, audio, model.words, rival=rival, **arguments)
    click.get_current_context().exit(int(failed))
