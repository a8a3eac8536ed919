"""Where a run keeps what it makes."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def last(self) -> Path:
        """Everything needed to go on training."""
        return self.path / "last.pt"

    @property
    def best(self) -> Path:
        """The selected epoch's weights."""
        return self.path / "best.safetensors"

    @property
    def contenders(self) -> Path:
        """While training: the weights of the epochs that may yet be selected."""
        return self.path / "contenders"

    def contender(self, epoch: int) -> Path:
        return self.contenders / f"{epoch}.safetensors"

    @property
    def scores(self) -> Path:
        return self.path / "scores"

    def validation_scores(self, epoch: int) -> Path:
        """Float32 logits (rows, labels) in the order of the cohort's validation rows."""
        return self.scores / f"validation-{epoch}.npy"

    @property
    def test_scores(self) -> Path:
        return self.scores / "test.npy"

    @property
    def held_out_scores(self) -> Path:
        """Of a repair: validation logits, each from a fit that did not see its patient."""
        return self.scores / "held-out.npy"

    @property
    def repair(self) -> Path:
        """Of a repair: its whole trade-off, and the point that was chosen."""
        return self.path / "repair.json"

    def predictions(self, split: str) -> Path:
        """The selected epoch's table for people, and for `wgeo audit`."""
        return self.path / f"{split}.csv"
