"""Gradient descent in PyTorch, in one process or in several that share each step."""

import contextlib
import logging
import math
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import torch
from torch import nn
from torch.nn import functional

from recog.base import progress
from recog.base.errors import OutputError, SettingsError
from recog.base.simd import LANES
from recog.base.storage import atomic
from recog.training.network import processes
from recog.training.network.batches import ROW_STEPS, Batch
from recog.training.network.criterion import FRAMES, SEQUENCES, Bigram, Criterion, Mix
from recog.training.network.examples import PHONE_STATE, TIED_STATE
from recog.training.network.job import Job
from recog.training.network.layers import Layers

log = logging.getLogger(__name__)

_LEAST_STEPS, _WARM_UP_STEPS = 20, 80
_DECAY_SHARE = 0.7  # of the steps, over which the learning rate falls to nothing
_PHONE_STATES_WEIGHT = 0.15
_CHECKPOINT_SECONDS, _REPORTS = 60.0, 10


def descend(job: Job, device: torch.device) -> Layers:
    """Goes on from the job's checkpoint, if there is one. Every process must call it."""
    settings, batches = job.settings, job.batches()
    rank, world = processes.rank(), processes.count()
    steps = max(math.ceil((settings.epochs or 1) * batches.in_an_epoch / world), _LEAST_STEPS)
    learner, checkpoint = _Learner(job, device), job.folder / "descent.pt"
    done, saved_at, wrong = learner.resume(checkpoint) // world, time.monotonic(), []
    size = sum(each.numel() for each in learner.layers.parameters())
    level = logging.INFO if rank == 0 else logging.DEBUG
    log.log(level, "Network: %s parameters, from step %d of %d", f"{size:,}", done, steps)
    with progress.task("Network", steps) as advance, _without_denormals():
        advance(done)
        for step in range(done, steps):
            mix = FRAMES if step < settings.cross_entropy_share * steps else SEQUENCES
            wrong.append(learner.differentiate(batches[step * world + rank], mix))
            warmth = (step + 1) / min(_WARM_UP_STEPS, steps / 10)
            learner.update(settings.learning_rate * min(warmth, 1, (1 - step / steps) / _DECAY_SHARE))
            advance(1)
            is_report = (step + 1) * _REPORTS // steps > step * _REPORTS // steps
            if rank == 0 and (is_report or time.monotonic() - saved_at > _CHECKPOINT_SECONDS):
                learner.save(checkpoint, (step + 1) * world)
                level, share = logging.INFO if is_report else logging.DEBUG, 100 * sum(wrong) / len(wrong)
                log.log(level, "Network: step %d, %.1f%% of the posterior on wrong states", step + 1, share)
                saved_at, wrong = time.monotonic(), []
    return learner.layers


class _Learner:
    """Muon trains the inner matrices, and AdamW the rest."""

    def __init__(self, job: Job, device: torch.device) -> None:
        settings, examples = job.settings, job.examples
        assert settings.width and settings.blocks
        with torch.random.fork_rng([]):
            torch.manual_seed(job.seed)
            sizes = settings.width, settings.blocks, examples.tree.num_states, examples.num_phone_states
            self.layers = Layers(*sizes).to(device)
        bigram = Bigram.of(job.state_pairs, examples.tree.num_states)
        self._device, self._criterion = device, Criterion(bigram, ROW_STEPS)
        inner = self.layers.inner_matrices()
        rest = [each for each in self.layers.parameters() if all(each is not other for other in inner)]
        self._optimisers = (
            torch.optim.Muon(inner, weight_decay=settings.weight_decay, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(rest, betas=(0.9, 0.98), fused=True),
        )
        self._parts: list[nn.Module | torch.optim.Optimizer] = [self.layers, *self._optimisers]

    def differentiate(self, batch: Batch, mix: Mix) -> float:
        """Leave the gradient in the layers. Returns the criterion's measure of error."""
        # In parts, the activations stay in the processor's cache.
        firsts = range(0, batch.features.shape[1], LANES)
        parts = (Batch(*(each[:, first : first + LANES].copy() for each in batch)) for first in firsts)
        return statistics.fmean(self._add_gradient(part, mix) for part in parts)

    def _add_gradient(self, batch: Batch, mix: Mix) -> float:
        features, labels = (torch.from_numpy(each).to(self._device) for each in batch)
        with torch.autocast(self._device.type, torch.bfloat16, enabled=_has_bfloat16(self._device)):
            scores, phone_logits = self.layers(features)
        gradient = scores.detach().to("cpu", torch.float32, copy=True)
        middle_states = batch.labels[:, :, batch.labels.shape[2] // 2, TIED_STATE].copy()
        wrong = self._criterion.differentiate(gradient.numpy(), middle_states, mix)
        if not math.isfinite(wrong):
            raise SettingsError("the network's training diverged", "Lower network.learning_rate.")
        # Both optimisers ignore the gradient's scale, so it stays a sum over the batch.
        mean = functional.cross_entropy(
            phone_logits.flatten(0, 2).float(), labels[..., PHONE_STATE].flatten()
        )
        loss = mean * (_PHONE_STATES_WEIGHT * middle_states.size)
        torch.autograd.backward([scores, loss], [gradient.to(scores), None])
        return wrong

    def update(self, learning_rate: float) -> None:
        processes.add_up([each.grad for each in self.layers.parameters() if each.grad is not None])
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = learning_rate
            optimiser.step()
            optimiser.zero_grad()

    def save(self, path: Path, num_batches: int) -> None:
        parts = [each.state_dict() for each in self._parts]
        with atomic(path) as temporary:
            try:
                torch.save({"batches": num_batches, "parts": parts}, temporary)
            except RuntimeError:
                raise OutputError("cannot be written", "Check the free space.", path) from None

    def resume(self, path: Path) -> int:
        """The number of batches that are done, by all processes together."""
        if not path.exists():
            return 0
        try:
            saved = torch.load(path, self._device, weights_only=True)
        except Exception:  # Unpickling raises many unrelated types.
            log.warning("%s is damaged, so the network starts afresh.", path)
            return 0
        for each, state in zip(self._parts, saved["parts"], strict=True):
            each.load_state_dict(state)
        return int(saved["batches"])


def _has_bfloat16(device: torch.device) -> bool:
    """Emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    features = torch.cpu.get_capabilities()
    return device.type == "cpu" and any(features.get(name) for name in ("avx512_bf16", "amx_bf16", "bf16"))


@contextlib.contextmanager
def _without_denormals() -> Iterator[None]:
    """The posteriors of unlikely states are that small, and arithmetic on them is many times slower."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
