"""Whole processes, timed."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from scripts.pages import ROOT

CORES = sorted(os.sched_getaffinity(0))
ONE_CORE = CORES[-1:]


class Run(NamedTuple):
    output: str
    used: dict[str, float]  # seconds, cpu_seconds and peak_mb


def run_module(
    *arguments: object,
    cores: Sequence[int] = ONE_CORE,
    environment: Mapping[str, object] | None = None,
    checkout: Path = ROOT,
) -> Run:
    """`python -m ARGUMENTS` of a checkout, with `environment` added to ours. A failure ends the run."""
    # With -P, the working directory cannot put another recog before the checkout's.
    command = [sys.executable, "-P", "-m", *map(str, arguments)]
    variables = os.environ | {name: str(value) for name, value in (environment or {}).items()}
    variables["PYTHONPATH"] = str(checkout)
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    with tempfile.TemporaryDirectory() as folder:
        report, timer = Path(folder) / "used.json", Path(__file__).with_name("timed.py")
        timed = [sys.executable, "-S", str(timer), str(report), ",".join(map(str, cores)), *command]
        process = subprocess.run(timed, capture_output=True, encoding="utf-8", env=variables, check=False)
        if process.returncode:
            sys.exit(f"{process.stderr}failed: {' '.join(command[:12])}")
        return Run(process.stdout, json.loads(report.read_text()))
