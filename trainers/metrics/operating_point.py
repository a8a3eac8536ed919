"""The rule that sets each label's threshold on validation. No numpy."""

from typing import Literal, Self

from msgspec import Struct

from trainers.errors import InputError

METAVAR = "RULE"
HELP = (
    "how each threshold is set on validation: youden (the default), sensitivity=0.9 or "
    "specificity=0.9"
)


class OperatingPoint(Struct, frozen=True):
    rule: Literal["youden", "sensitivity", "specificity"] = "youden"
    target: float | None = None
    """The least sensitivity or specificity to reach."""

    @classmethod
    def parse(cls, text: str) -> Self:
        rule, equals, value = (part.strip() for part in text.lower().partition("="))
        if rule == "youden" and not equals:
            return cls()
        if rule not in ("sensitivity", "specificity"):
            raise InputError(
                f"{text!r} is not an operating point. Give youden, sensitivity=0.9 or "
                "specificity=0.9."
            )
        try:
            target = float(value)
        except ValueError:
            target = 0
        if not 0 < target <= 1:
            raise InputError(
                f"The operating point {text!r} needs a {rule} above 0 and at most 1, such as "
                f"{rule}=0.9."
            )
        return cls("sensitivity" if rule == "sensitivity" else "specificity", target)

    def __str__(self) -> str:
        return self.rule if self.target is None else f"{self.rule}={self.target}"

    @property
    def description(self) -> str:
        """Completes "thresholds set for …"."""
        if self.target is None:
            return "the highest TPR − FPR"
        return f"{100 * self.target:g}% {self.rule}"


YOUDEN = OperatingPoint()
