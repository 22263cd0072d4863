"""The last stage of training with `emission = "network"`. This module imports without PyTorch."""

import contextlib
import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from recog.acoustic.model import AcousticModel
from recog.base.errors import ModelError, RecogError
from recog.base.settings import require
from recog.base.types import AnyPath
from recog.frontend.cepstra import CepstraSettings
from recog.training.checkpoints import Fit
from recog.training.network.examples import Examples, front_end, tie_phones
from recog.training.network.job import Job
from recog.training.network.noises import find_noises
from recog.training.network.settings import NetworkSettings

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True)
class NetworkStage:
    device: "torch.device"
    noise_files: tuple[Path, ...]

    @classmethod
    @contextlib.contextmanager
    def open(
        cls, cepstra: CepstraSettings, noise: AnyPath | None, device: str | None, jobs: int | None
    ) -> Iterator["NetworkStage"]:
        """Whatever would stop the stage is refused now, before the mixtures take their time."""
        require(jobs is None or jobs >= 1, "jobs must be at least 1")
        try:
            torch = importlib.import_module("torch")
        except ImportError as error:
            problem = f"training a network needs PyTorch, which cannot be imported ({error})"
            raise RecogError(
                problem, "Install the extra recog[network]: in a clone, pip install '.[network]'"
            ) from None
        from recog.training.network import processes

        settings = front_end(cepstra)
        noise_files = () if noise is None else find_noises(Path(noise), settings)
        stage = cls(processes.find_device(device or "cpu"), noise_files)
        usual = torch.get_num_threads()
        torch.set_num_threads(jobs or usual)
        try:
            with processes.joined(stage.device):
                yield stage
        finally:
            torch.set_num_threads(usual)

    @property
    def is_first_process(self) -> bool:
        from recog.training.network import processes

        return processes.rank() == 0

    def run(self, mixtures: Fit, settings: NetworkSettings, seed: int, folder: Path) -> AcousticModel:
        """Learn from the mixtures' alignments. What is in `folder` from an earlier try is used again."""
        from recog.training.network import descent, export, processes

        model, shards = mixtures
        job = Job(folder, front_end(model.cepstra), settings, self.noise_files, seed)
        try:
            Examples.load(folder)
        except ModelError:
            assert settings.states
            Examples.extract(
                shards, tie_phones(shards, model.tree.phones, settings.states), job.cepstra, folder
            )
        job = processes.share(job)
        return export.acoustic_model(job, descent.descend(job, self.device), model.bandwidth_hz)

    def assist(self) -> None:
        """What every process but the first does in place of `run`."""
        from recog.training.network import descent, processes

        descent.descend(processes.share(None), self.device)
