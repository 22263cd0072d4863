"""Where a network learns: on which device, and with which other processes if `torchrun` started several.

The first process does all but the descent alone. The others wait for its `Job`, and share each step.
"""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

import torch
from torch import Tensor, distributed, nn

from recog.base.errors import SettingsError
from recog.training.network.job import Job

# The mixtures of a large corpus keep the others waiting for hours. If a process dies, torchrun ends them all.
_PATIENCE = timedelta(days=7)


def find_device(name: str) -> torch.device:
    """Under torchrun, "cuda" is the process's own GPU."""
    try:
        device = torch.device(f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if name == "cuda" else name)
        torch.zeros(1, device=device).cpu()
    except (AssertionError, ImportError, RuntimeError) as error:  # Each backend has its own.
        problem = f"PyTorch cannot use the device '{name}' ({str(error).partition('.')[0].strip()})"
        raise SettingsError(
            problem, "Choose cpu, or a device such as cuda:0 that this PyTorch has."
        ) from None
    if device.type == "cuda":
        torch.cuda.set_device(device)
    return device


@contextlib.contextmanager
def joined(device: torch.device) -> Iterator[None]:
    """At the end all wait for the first, so that its model is on the disk when they go on."""
    if not distributed.is_available() or not distributed.is_torchelastic_launched():
        yield
        return
    distributed.init_process_group(
        "cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo", timeout=_PATIENCE
    )
    try:
        yield
        distributed.barrier()
    finally:
        distributed.destroy_process_group()


def rank() -> int:
    return distributed.get_rank() if _are_joined() else 0


def count() -> int:
    return distributed.get_world_size() if _are_joined() else 1


def share(job: Job | None) -> Job:
    """The first process gives its job, and all get it."""
    parcel: list[Any] = [job and replace(job)]  # without what it has opened
    if count() > 1:
        distributed.broadcast_object_list(parcel, device=torch.device("cpu"))
    return parcel[0]


def add_up(gradients: list[Tensor]) -> None:
    """In place, over all processes."""
    if count() > 1:
        distributed.all_reduce(total := nn.utils.parameters_to_vector(gradients))
        nn.utils.vector_to_parameters(total, gradients)


def _are_joined() -> bool:
    return distributed.is_available() and distributed.is_initialized()
