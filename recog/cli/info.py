"""recog info"""

import json
from pathlib import Path
from typing import Any

import click

from recog.cli.paths import INPUT


@click.command("info")
@click.argument("folder", type=INPUT, required=False, metavar="[MODEL]")
@click.option("--model", type=INPUT, metavar="DIR", hidden=True)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every setting of the training.")
def command(folder: Path | None, model: Path | None, as_json: bool) -> None:
    """Describe a model, by default the bundled one, and this machine's vectors."""
    from recog.base import simd
    from recog.model import BUNDLED, Model

    folder = folder or model or BUNDLED
    loaded = Model.load(folder)
    acoustic, history = loaded.acoustic, loaded.history
    lm = getattr(loaded.language, "lm", None)
    facts: dict[str, Any] = {
        "folder": str(folder),
        "megabytes": round(sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6, 1),
        "sample_rate": loaded.sample_rate,
        "cepstra": f"{acoustic.cepstra.num_cepstra} {acoustic.cepstra.kind.upper()}",
        "dimension": acoustic.emissions.dimension,
        "phones": len(acoustic.tree.phones),
        "tied_states": acoustic.tree.num_states,
        "emission": "network" if acoustic.network else acoustic.emissions.name,
        "parameters": sum(part.num_parameters for part in (acoustic.emissions, acoustic.network) if part),
        "frame_seconds": round(acoustic.frame_seconds, 6),
        "speaker_adaptive": acoustic.canonical is not None,
        "adapted": "adapted" in history,
        "hours_with_copies": history.get("hours"),
        "words": len(loaded.words),
        "grammar": lm is None,
        **({} if lm is None else {"lm_order": lm.order, "lm_ngrams": lm.num_ngrams}),
        "graph_nodes": loaded.language.graph.num_nodes,
        "graph_arcs": loaded.language.graph.num_arcs,
        "lm_weight": loaded.search.lm_weight,
        "word_penalty": loaded.search.word_penalty,
        "beam": loaded.search.beam,
        "vectors": simd.INSTRUCTION_SET,
    }
    if as_json:
        click.echo(json.dumps(facts | {"history": history}, ensure_ascii=False))
        return
    for name, value in facts.items():
        click.echo(f"{name.replace('_', ' '):19}{_shown(value)}")


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value)
