"""`recog features`: cepstra for other tools, or for a look at what the recogniser hears."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from recog.base.errors import InputError, SettingsError
from recog.cli.options import commands_option
from recog.cli.paths import INPUT, OUTPUT_FILE

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from recog.base.types import Array
    from recog.corpus.utterance import Utterance
    from recog.frontend.cepstra import CepstraSettings

_PRESETS = ("recog", "kaldi", "python_speech_features")


@click.command("features")
@click.argument("inputs", metavar="INPUT...", type=INPUT, nargs=-1, required=True)
@click.option("--out", type=OUTPUT_FILE, help="Write a NumPy .npz file, an array for each id.")
@click.option(
    "--preset",
    type=click.Choice(_PRESETS, case_sensitive=False),
    default="recog",
    show_default=True,
    help="Whose defaults and conventions to follow.",
)
@click.option("--kind", type=click.Choice(["plp", "mfcc"], case_sensitive=False), help="[default: plp]")
@click.option("--sample-rate", type=int, metavar="HZ", help="Resample to this.  [default: 16000]")
@click.option("--window", "window_seconds", type=float, metavar="SECONDS", help="[default: 0.025]")
@click.option("--shift", "shift_seconds", type=float, metavar="SECONDS", help="[default: 0.01]")
@click.option("--band", type=(float, float), metavar="LOW HIGH", help="In Hz.  [default: 20 to rate / 2]")
@click.option("--filters", "num_filters", type=int, metavar="N", help="Mel filters.  [default: 23]")
@click.option("--cepstra", "num_cepstra", type=int, metavar="N", help="Counting c0.  [default: 13]")
@click.option("--warp", type=float, default=1.0, show_default=True, help="VTLN warp factor.")
@click.option("--warp-knees", type=(float, float), metavar="LOW HIGH", help="Where the warp bends, in Hz.")
@click.option(
    "--normalise",
    "--normalize",
    type=click.Choice(["none", "mean", "variance"], case_sensitive=False),
    default="none",
    show_default=True,
    help="Remove each speaker's (else recording's) mean over all frames; 'variance' also scales.",
)
@click.option("--deltas", is_flag=True, help="Append Δ and ΔΔ.")
@click.option("--splice", type=click.IntRange(0, 50), default=0, metavar="N", help="Add N frames each side.")
@click.option("--channel", type=click.IntRange(0), metavar="N", help="Counted from 0.  [default: mix all]")
@commands_option
def command(
    inputs: tuple[Path, ...],
    out: Path | None,
    preset: str,
    warp: float,
    normalise: str,
    deltas: bool,
    splice: int,
    channel: int | None,
    allow_commands: bool,
    **cepstra_options: Any,
) -> None:
    """Compute PLP or MFCC features.

    An INPUT is an audio file, - for standard input, or a corpus. Without --out, the features are
    printed as a Kaldi text archive.
    """
    from recog.base.progress import task
    from recog.corpus import read_inputs
    from recog.frontend import context
    from recog.frontend.archives import text_archive, write_npz
    from recog.frontend.cepstra import CepstraStream
    from recog.frontend.normalise import standardise

    settings = _settings(preset, **cepstra_options)
    CepstraStream(settings, warp)  # A warp that does not suit the band is refused before any reading.
    if out and out.suffix.lower() != ".npz":
        raise SettingsError("--out must end in .npz", "For text, redirect standard output.", out)
    utterances = read_inputs(inputs, allow_commands)
    failed: list[str] = []

    def features() -> Iterator[tuple[str, Array]]:
        with task("Computing features", len(utterances)) as advance:
            for group in _groups(utterances, by_speaker=normalise != "none"):
                cepstra = dict(_read_cepstra(group, settings, warp, channel, failed))
                arrays = list(cepstra.values())
                if normalise != "none":
                    arrays = standardise(arrays, variance=normalise == "variance")
                for name, frames in zip(cepstra, arrays, strict=True):
                    yield name, context.splice(context.deltas(frames) if deltas else frames, splice)
                advance(len(group))
        if len(failed) == len(utterances):
            raise SystemExit(1)  # An earlier --out is not replaced by an empty one.

    if out:
        write_npz(features(), out)
    else:
        for text in text_archive(features()):
            click.echo(text, nl=False)
    if failed:
        raise SystemExit(1)


def _settings(
    preset: str, band: tuple[float, float] | None, warp_knees: tuple[float, float] | None, **options: Any
) -> CepstraSettings:
    from recog.frontend.cepstra import CepstraSettings

    options["low_hz"], options["high_hz"] = band or (None, None)
    options["warp_low_hz"], options["warp_high_hz"] = warp_knees or (None, None)
    make = CepstraSettings if preset == "recog" else getattr(CepstraSettings, preset)
    return make(**{name: value for name, value in options.items() if value is not None})


def _groups(utterances: list[Utterance], by_speaker: bool) -> Iterable[list[Utterance]]:
    groups: dict[str | int, list[Utterance]] = {}
    for index, utterance in enumerate(utterances):
        groups.setdefault(utterance.speaker if by_speaker and utterance.speaker else index, []).append(
            utterance
        )
    return groups.values()


def _read_cepstra(
    group: list[Utterance], settings: CepstraSettings, warp: float, channel: int | None, failed: list[str]
) -> Iterator[tuple[str, Array]]:
    import numpy as np

    from recog.frontend.cepstra import CepstraStream

    for utterance in group:
        stream = CepstraStream(settings, warp)
        try:
            parts = [stream.accept(chunk) for chunk in utterance.stream(settings.sample_rate, channel)]
        except InputError as error:
            click.echo(f"error: {error}", err=True)
            failed.append(utterance.id)
        else:
            yield utterance.id, np.concatenate([*parts, stream.finish()])
