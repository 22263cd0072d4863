"""The page's tables, as Markdown. Each raises KeyError if a part that it needs has not been run."""

from collections.abc import Callable, Iterable, Sequence

from scripts.benchmark import kaldi
from scripts.benchmark.bench import Figures
from scripts.benchmark.targets import fastest_within, gain_of_two, targets

_WHOLE_PROCESS = "WER", "times real time", "against PocketSphinx", "peak MB"


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (heads, *rows)]
    if len(lines) == 1:
        raise KeyError(heads)
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def _speed(times: float) -> str:
    return f"{times:,.0f}" if times >= 30 else f"{times:.1f}"


def _process_row(name: str, run: Figures, results: Figures) -> tuple[str, ...]:
    ratio = run["speed"] / results["pocketsphinx"]["defaults"]["speed"]
    return name, f"{run['wer']:.1f}", _speed(run["speed"]), _speed(ratio), f"{run['peak_mb']:.0f}"


def conditions(results: Figures) -> str:
    facts = results["conditions"]
    audio = "{recordings} recordings of LibriSpeech dev-clean: {seconds:,.0f} s and {words:,} words"
    subset = f". **A trial with `--every {facts['every']}`**" * (facts["every"] > 1)
    rows = [
        ("machine", f"{facts['cores']} cores of an {facts['processor']}"),
        ("audio", audio.format(**facts) + subset),
        ("versions", ", ".join(f"{name} {number}" for name, number in facts["versions"].items())),
    ]
    return _table(("condition", "value"), rows)


def verdicts(results: Figures) -> str:
    """For the terminal. The page holds measurements alone."""
    return _table(("measure", "target", "measured", "verdict"), (each.row() for each in targets(results)))


def curve(results: Figures) -> str:
    runs = {f"recog, {name}": run for name, run in results["curve"].items()}
    runs |= {f"PocketSphinx, {name}": run for name, run in results["pocketsphinx"].items()}
    return _table(("system", *_WHOLE_PROCESS), (_process_row(*pair, results) for pair in runs.items()))


def against_kaldi(results: Figures) -> str:
    sphinx_speed, rows = results["pocketsphinx"]["defaults"]["speed"], []
    for system in *kaldi.UNADAPTED, kaldi.ADAPTED:
        name = "adapted" if system is kaldi.ADAPTED else f"beam {system.beam:g}, {system.max_active:,} active"
        ratio = system.against_sphinx
        rows.append((f"Kaldi, {name}", system.wer, _speed(ratio * sphinx_speed), ratio, ""))
    ours = [_process_row(f"recog, {name}", run, results) for name, run in results["kaldi"].items()]
    return _table(("system", *_WHOLE_PROCESS), [*ours, *rows])


def training(results: Figures) -> str:
    rows: list[tuple[object, ...]] = []
    for corpus, theirs in kaldi.TRAINING.items():
        if run := results["training"].get(corpus):
            used = (
                run["cores"],
                f"{run['seconds']:,.0f}",
                f"{run['cpu_seconds']:,.0f}",
                f"{run['peak_mb']:,.0f}",
            )
            rows.append((corpus, "recog", *used, f"{run['wer']:.1f}", f"{run['adapted_wer']:.1f}"))
        seconds = theirs.seconds * kaldi.SPHINX_SPEED / results["pocketsphinx"]["defaults"]["speed"]
        rows.append(
            (corpus, "Kaldi", theirs.cores, f"{seconds:,.0f}", "", "", theirs.wer, theirs.adapted_wer)
        )
    return _table(("corpus", "system", "cores", "seconds", "CPU seconds", "peak MB", "WER", "adapted"), rows)


def an4_decoding(results: Figures) -> str:
    run = results["training"]["AN4 decoding"]
    whole, started = _speed(run["speed"]), _speed(run["started_speed"])
    return f"AN4's test set decodes at {whole} times real time, or {started} once started."


def search(results: Figures) -> str:
    race, rows = results["search"]["race"], []
    for side, points in race.items():
        for name, point in points.items():
            ratio = fastest_within(race["recog"].values(), point["wer"]) / point["speed"]
            gain = "" if side == "recog" else f"{ratio:.1f} times as fast"
            rows.append((f"{side}, {name}", f"{point['wer']:.1f}", _speed(point["speed"]), gain))
    return _table(("search", "WER", "times real time", "recog, with no more errors"), rows)


def stages(results: Figures) -> str:
    microseconds = results["stages"]["microseconds"]
    total = sum(microseconds.values())
    rows = [(stage, f"{time:.1f}", f"{time / total:.0%}") for stage, time in microseconds.items()]
    return _table(("stage", "µs a frame", "share"), rows)


def precision(results: Figures) -> str:
    points = results["stages"]["precision"]
    rows = ((name, f"{point['wer']:.1f}", _speed(point["speed"])) for name, point in points.items())
    return _table(("scores", "WER", "times real time"), rows)


def scorers(results: Figures) -> str:
    return results["kernels"]["scorers"].strip()


def front_end(results: Figures) -> str:
    speeds = results["kernels"]["front end"]
    return _table(("stage", "times real time"), ((stage, _speed(speed)) for stage, speed in speeds.items()))


def start(results: Figures) -> str:
    runs = {name: results["start"][name] for name in ("recog", "PocketSphinx")}
    runs["recog, first run"] = results["start"]["first run"]
    rows = [(name, f"{run['seconds']:.2f}", f"{run['peak_mb']:.0f}") for name, run in runs.items()]
    return _table(("process", "seconds", "peak MB"), rows)


def threads(results: Figures) -> str:
    runs = dict(results["threads"])
    limit, rows = runs.pop("two processes"), []
    for name, run in runs.items():
        speeds = (_speed(run["audio_seconds"] / run[jobs]["seconds"]) for jobs in ("one", "two"))
        peaks = f"{run['one']['peak_mb']:.0f}, {run['two']['peak_mb']:.0f}"
        rows.append((name, f"{run['audio_seconds'] / 60:.0f}", *speeds, f"{gain_of_two(run):.2f}", peaks))
    rows.append(("two separate processes", "", "", "", f"{limit:.2f}", ""))
    return _table(("input", "minutes", "times real time, one thread", "two", "gain", "peak MB"), rows)


def grammar(results: Figures) -> str:
    rows = [
        (layout, f"{run['wer']:.1f}", _speed(run["speed"]), _speed(run["started_speed"]))
        for layout, run in results["grammar"].items()
    ]
    return _table(("input", "WER", "times real time", "once started"), rows)


TABLES: dict[str, Callable[[Figures], str]] = {
    table.__name__: table
    for table in (
        *(conditions, curve, against_kaldi, training, an4_decoding, search, stages, precision),
        *(scorers, front_end, start, threads, grammar),
    )
}
