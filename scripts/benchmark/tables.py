"""The manual's tables, as Markdown. Each raises KeyError if a part that it needs has not been run."""

from collections.abc import Callable, Iterable, Sequence

from scripts.benchmark import kaldi
from scripts.benchmark.bench import CORPORA, DEV_SAMPLE, Figures
from scripts.pages import table


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    if not (rows := list(rows)):
        raise KeyError(heads)
    return table(heads, rows)


def _speed(times: float) -> str:
    return f"{times:,.0f}" if times >= 30 else f"{times:.1f}"


def _by_system(results: Figures) -> dict[str, dict[str, Figures]]:
    """For each system and its settings, the run on each corpus."""
    systems: dict[str, dict[str, Figures]] = {}
    for run in results["systems"]:
        systems.setdefault(f"{run['system']}, {run['settings']}", {})[run["corpus"]] = run
    return systems


def _wers(runs: dict[str, Figures]) -> list[str]:
    return [f"{runs[name]['wer']:.1f}" if name in runs else "" for name in CORPORA]


def headline(results: Figures) -> str:
    """The systems that have been run on every corpus, with their speed over all three."""
    rows = []
    for name, runs in _by_system(results).items():
        if runs.keys() == CORPORA.keys():
            audio_seconds = sum(run["speed"] * run["cpu_seconds"] for run in runs.values())
            cpu_seconds = sum(run["cpu_seconds"] for run in runs.values())
            rows.append((name, *_wers(runs), _speed(audio_seconds / cpu_seconds)))
    return _table(("system", *(f"WER, {title}" for title in CORPORA.values()), "times real time"), rows)


def errors_against_speed(results: Figures) -> str:
    rows = [
        (title, name, f"{run['wer']:.1f}", _speed(run["speed"]), f"{run['peak_mb']:.0f}")
        for corpus, title in CORPORA.items()
        for name, runs in _by_system(results).items()
        if (run := runs.get(corpus))
    ]
    return _table(("speech", "system", "WER", "times real time", "peak MB"), rows)


def _sphinx_speed(results: Figures) -> float:
    """The yardstick that carries Kaldi's times to this machine."""
    return results["pocketsphinx"][f"defaults, {DEV_SAMPLE}"]["speed"]


def against_kaldi(results: Figures) -> str:
    if not results["kaldi"]:
        raise KeyError("kaldi")
    yardstick, rows = _sphinx_speed(results), []
    for name, run in results["kaldi"].items():
        speeds = _speed(run["speed"]), _speed(run["speed"] / yardstick)
        rows.append((f"recog, {name}", f"{run['wer']:.1f}", *speeds, f"{run['peak_mb']:.0f}"))
    for system in *kaldi.UNADAPTED, kaldi.ADAPTED:
        name = "adapted" if system is kaldi.ADAPTED else f"beam {system.beam:g}, {system.max_active:,} active"
        speeds = _speed(system.against_sphinx * yardstick), _speed(system.against_sphinx)
        rows.append((f"Kaldi, {name}", f"{system.wer:.1f}", *speeds, ""))
    return _table(("system", "WER", "times real time", "against PocketSphinx", "peak MB"), rows)


def training(results: Figures) -> str:
    rows: list[tuple[object, ...]] = []
    for corpus, theirs in kaldi.TRAINING.items():
        run = results["training"][corpus]
        used = (f"{run[name]:,.0f}" for name in ("cores", "seconds", "cpu_seconds", "peak_mb"))
        rows.append((corpus, "recog", *used, f"{run['wer']:.1f}", f"{run['adapted_wer']:.1f}"))
        seconds = theirs.seconds * kaldi.SPHINX_SPEED / _sphinx_speed(results)
        rows.append(
            (corpus, "Kaldi", theirs.cores, f"{seconds:,.0f}", "", "", theirs.wer, theirs.adapted_wer)
        )
    return _table(("corpus", "system", "cores", "seconds", "CPU seconds", "peak MB", "WER", "adapted"), rows)


def an4_decoding(results: Figures) -> str:
    run = results["training"]["AN4 decoding"]
    whole, started = _speed(run["speed"]), _speed(run["started_speed"])
    return f"AN4's test set decodes at {whole} times real time, or {started} once started."


def _fastest_within(points: Iterable[Figures], wer: float) -> float:
    """The best speed among the measured points that make no more errors, or 0. Nothing is interpolated."""
    return max((point["speed"] for point in points if point["wer"] <= wer), default=0.0)


def search(results: Figures) -> str:
    race, rows = results["search"]["race"], []
    for side, points in race.items():
        for name, point in points.items():
            ratio = _fastest_within(race["recog"].values(), point["wer"]) / point["speed"]
            gain = "" if side == "recog" else f"{ratio:.1f} times as fast"
            rows.append((f"{side}, {name}", f"{point['wer']:.1f}", _speed(point["speed"]), gain))
    return _table(("search", "WER", "times real time", "recog, with no more errors"), rows)


def stages(results: Figures) -> str:
    microseconds = results["stages"]["microseconds"]
    total = sum(microseconds.values())
    rows = [(stage, f"{time:,.0f}", f"{time / total:.0%}") for stage, time in microseconds.items()]
    return _table(("stage", "µs for a second of audio", "share"), rows)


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
        gain = run["one"]["seconds"] / run["two"]["seconds"]
        rows.append((name, f"{run['audio_seconds'] / 60:.0f}", *speeds, f"{gain:.2f}", peaks))
    rows.append(("two separate processes", "", "", "", f"{limit:.2f}", ""))
    return _table(("input", "minutes", "times real time, one thread", "two", "gain", "peak MB"), rows)


def grammar(results: Figures) -> str:
    rows = [
        (layout, f"{run['wer']:.1f}", _speed(run["speed"]), _speed(run["started_speed"]))
        for layout, run in results["grammar"].items()
    ]
    return _table(("input", "WER", "times real time", "once started"), rows)


TABLES: dict[str, Callable[[Figures], str]] = {
    each.__name__: each
    for each in (
        *(headline, errors_against_speed, start, stages, precision, grammar, threads),
        *(against_kaldi, training, an4_decoding, search, scorers, front_end),
    )
}
