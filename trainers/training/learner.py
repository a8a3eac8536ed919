"""A model, a method and their optimiser: all that a training step changes."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn import Parameter

from trainers.methods.method import Batch, Method
from trainers.models.classifier import Classifier
from trainers.settings.config import RunConfig
from trainers.training.average import Average
from trainers.training.hardware import Hardware


class Learner:
    def __init__(
        self, config: RunConfig, model: Classifier, method: Method, hardware: Hardware
    ) -> None:
        hardware.place(model)
        self.model = model
        self.method = method.to(hardware.device)
        self.hardware = hardware
        self._features = torch.compile(model.features) if config.compile else model.features
        self._parameters = [*model.parameters(), *method.parameters()]
        fused = hardware.device.type != "meta"
        self._config = config
        self._optimiser = torch.optim.Adam(
            _by_decay(self._parameters, config.weight_decay),
            config.lr,
            fused=fused,
            decoupled_weight_decay=config.weight_decay > 0,
        )
        least_rate = config.batch_size / len(method.rows)
        self._average = Average(model, least_rate) if config.average else None
        scaled = hardware.precision == "float16"
        self._scaler = torch.amp.GradScaler(hardware.device.type, enabled=scaled)
        self._terms: tuple[str, ...] = ()
        self._sums = torch.zeros(0)
        # However many numbers the method drew, dropout starts from the same state.
        torch.manual_seed(config.seed ^ 0xFFFFFFFF)

    @property
    def kept(self) -> Classifier:
        """The model to validate and to keep."""
        return self._average.model if self._average else self.model

    def step(self, inputs: Tensor, batch: Batch) -> None:
        """Never waits for the host."""
        if self._config.schedule == "cosine":
            for group in self._optimiser.param_groups:
                group["lr"] = self._config.lr * (1 + math.cos(math.pi * batch.progress)) / 2
        with self.hardware.autocast():
            features = self._features(inputs)
        terms = self.method.loss(self.model.head(features), features, batch)
        self._scaler.scale(terms["total"]).backward()
        self._scaler.step(self._optimiser)
        self._scaler.update()
        if self._average:
            self._average.follow()
        for parameter in self._parameters:
            parameter.grad = None
        with torch.no_grad():
            values = torch.stack(tuple(terms.values()))
            self._sums = self._sums + values if self._terms else values
        self._terms = tuple(terms)

    def loss_sums(self) -> dict[str, float]:
        """Each term's sum since `clear_losses`. This waits for the device."""
        return dict(zip(self._terms, self._sums.tolist(), strict=True))

    def clear_losses(self) -> None:
        self._terms, self._sums = (), torch.zeros(0)

    def state(self) -> dict[str, Any]:
        return {
            "model": self.model.state_dict(),
            "average": self._average and self._average.state(),
            "method": self.method.state_dict(),
            "optimiser": self._optimiser.state_dict(),
            "scaler": self._scaler.state_dict(),
            "random": self.hardware.random_states(),
            "losses": self.loss_sums(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.model.load_state_dict(state["model"])
        if self._average:
            self._average.restore(state["average"])
        self.method.load_state_dict(state["method"])
        self._optimiser.load_state_dict(state["optimiser"])
        for parameter, moments in self._optimiser.state.items():
            # Fused Adam needs its parameter's layout, which another kind of device may not share.
            for name in ("exp_avg", "exp_avg_sq"):
                moments[name] = torch.empty_like(parameter).copy_(moments[name])
        if state["scaler"]:
            self._scaler.load_state_dict(state["scaler"])
        self.hardware.restore_random_states(state["random"])
        self._terms = tuple(state["losses"])
        self._sums = torch.tensor(list(state["losses"].values()), device=self.hardware.device)


def _by_decay(parameters: list[Parameter], decay: float) -> list[dict[str, Any]]:
    """Biases and the scales of normalisation layers do not decay."""
    if not decay:
        return [{"params": parameters}]
    return [
        {"params": [p for p in parameters if p.ndim > 1], "weight_decay": decay},
        {"params": [p for p in parameters if p.ndim <= 1]},
    ]
