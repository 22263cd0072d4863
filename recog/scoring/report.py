"""A score as one HTML page that needs no other file."""

import base64
import io
import logging
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from recog.base import progress
from recog.base.errors import InputError
from recog.base.storage import atomic
from recog.base.text import list_some
from recog.base.types import AnyPath, Array
from recog.base.version import __version__
from recog.corpus.utterance import Utterance
from recog.scoring.findings import Findings
from recog.scoring.output import speaker_table, summary
from recog.scoring.wer import Score, Step

log = logging.getLogger(__name__)

EMBEDDED_SECONDS = 1800
_CONFUSIONS_LISTED = 15
_SAMPLE_RATE = 16000


def write_report(findings: Findings, path: AnyPath, audio: Mapping[str, Utterance] | None = None) -> None:
    import jinja2

    score = findings.score
    commonest = {
        title: _commonest(
            Counter({step: times for step, times in findings.tally.items() if step.edit == edit})
        )
        for title, edit in (("Substitutions", "S"), ("Deletions", "D"), ("Insertions", "I"))
    }
    if findings.unknown:
        commonest["Out-of-vocabulary words"] = _commonest(findings.unknown.steps)
    sources = _audio_sources(score, audio or {}, Path(path))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("recog.scoring"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template("report.html").render(
        version=__version__,
        score=score,
        summary=summary(findings),
        speakers=speaker_table(score),
        commonest=commonest,
        sentences=[_sentence(score, index, sources.get(key)) for index, key in enumerate(score.ids)],
        unknown=sorted({step.reference for step in findings.unknown.steps}) if findings.unknown else [],
    )
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _commonest(steps: Counter[Step]) -> list[tuple[Step, int]]:
    return sorted(steps.items(), key=lambda entry: (-entry[1], entry[0]))[:_CONFUSIONS_LISTED]


def _sentence(score: Score, index: int, source: str | None) -> dict[str, Any]:
    key, steps = score.ids[index], score.by_word.steps(index)
    return {
        "id": key,
        "speaker": score.speakers.get(key) or "",
        "edits": "".join(step.edit for step in steps),
        "said": " ".join(step.reference for step in steps),
        "heard": " ".join(step.hypothesis for step in steps),
        "audio": source,
    }


def _audio_sources(score: Score, audio: Mapping[str, Utterance], page: Path) -> dict[str, str]:
    """A URL for each recording. Those with most errors are embedded, and the rest are linked."""
    order = np.argsort(-score.by_word.errors_by_sentence, kind="stable")
    keys = [key for index in order if (key := score.ids[index]) in audio]
    sources, unreadable, room = {}, [], EMBEDDED_SECONDS * _SAMPLE_RATE
    with progress.task("Adding audio to the report", len(keys)) as advance:
        for key in keys:
            try:
                samples = _read_at_most(audio[key], room) if room else None
            except InputError:
                unreadable.append(key)
                continue
            finally:
                advance(1)
            if samples is None:
                room = 0
                sources[key] = _link(audio[key], page)
            elif len(samples):
                room -= len(samples)
                sources[key] = _embed(samples)
    if unreadable:
        log.warning("no playback in the report, since the audio cannot be read: %s", list_some(unreadable))
    return sources


def _read_at_most(utterance: Utterance, limit: int) -> Array | None:
    chunks, length = [np.zeros(0, np.float32)], 0
    for chunk in utterance.stream(_SAMPLE_RATE):
        chunks.append(chunk)
        length += len(chunk)
        if length > limit:
            return None
    return np.concatenate(chunks)


def _embed(samples: Array) -> str:
    import soundfile

    encoded = io.BytesIO()
    soundfile.write(
        encoded, samples, _SAMPLE_RATE, format="MP3", compression_level=0.9, bitrate_mode="VARIABLE"
    )
    return "data:audio/mpeg;base64," + base64.b64encode(encoded.getvalue()).decode()


def _link(utterance: Utterance, page: Path) -> str:
    """Empty for audio that is not a file."""
    if not isinstance(utterance.audio, Path):
        return ""
    target = utterance.audio.resolve()
    try:
        url = quote(os.fsencode(os.path.relpath(target, page.resolve().parent).replace(os.sep, "/")))
    except ValueError:  # on another Windows drive
        url = target.as_uri()
    end = "" if utterance.end_seconds is None else f",{utterance.end_seconds}"
    return f"{url}#t={utterance.start_seconds}{end}"
