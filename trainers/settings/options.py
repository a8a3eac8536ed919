"""An option, declared once: flags, form fields, search spaces and the manual derive from it."""

import math

from msgspec import Struct

from trainers.errors import InputError
from trainers.settings.references import is_reference

Value = bool | int | float | str


class Search(Struct, frozen=True):
    """The range that tuning searches."""

    low: float
    high: float
    log: bool = False
    floor: float = 0.0
    """If set, `low` is 0 and the search is of 0 itself, and of a log scale from here to `high`."""

    def within(self, low: float, high: float) -> "Search":
        """The same kind of search over another range."""
        if self.floor and low == 0:
            return Search(low, high, floor=min(self.floor, high / 20))
        return Search(low, high, (self.log or self.floor > 0) and low > 0)


class Option(Struct, frozen=True):
    """A setting. Its type is its default's, and its name is its key in `[train]`."""

    name: str
    default: Value
    help: str
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    search: Search | None = None
    symbol: str = ""
    """A short name for tables, such as λ+."""
    essential: bool = False
    """A newcomer must decide it, so help and forms put it first."""
    own_code: bool = False
    """Besides its choices, it takes the user's own code: `FILE.py:NAME` or `module:NAME`."""
    several: bool = False
    """Its flag may be repeated."""

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parse(self, given: object) -> Value:
        """Check a value from a flag, a form or a dataset file, and give it the option's type."""
        if isinstance(self.default, bool):
            if str(given).lower() not in ("true", "false"):
                raise self._refuse(given, "true or false")
            return str(given).lower() == "true"
        if isinstance(self.default, str):
            if self.choices and str(given).strip().lower() not in self.choices:
                if self.own_code and is_reference(self.name, str(given).strip()):
                    return str(given).strip()
                yours = ", or FILE.py:NAME for your own" * self.own_code
                raise self._refuse(given, "one of " + ", ".join(self.choices) + yours)
            if not isinstance(given, str) or not given.strip():
                raise self._refuse(given, "text")
            return given.strip().lower() if self.choices else given.strip()
        return self._number(given)

    def _number(self, given: object) -> int | float:
        whole = isinstance(self.default, int)
        try:
            number = float(str(given))
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or (whole and not number.is_integer()):
            raise self._refuse(given, "a whole number" if whole else "a number")
        if self.minimum is not None and number < self.minimum:
            raise self._refuse(given, f"at least {self.minimum:g}")
        if self.maximum is not None and number > self.maximum:
            raise self._refuse(given, f"at most {self.maximum:g}")
        # Adding zero turns -0.0 into 0.0, which would otherwise hash as another run.
        return int(number) if whole else number + 0.0

    def _refuse(self, given: object, wanted: str) -> InputError:
        return InputError(f"{self.name} ({self.flag}) must be {wanted}, not {given!r}.")
