"""How a setting is declared, converted and checked."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, TypeVar

from slam_ros.errors import SlamError, did_you_mean

Value = bool | int | float | str
V = TypeVar("V", bool, int, float, str)

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Spec:
    """Everything declared about one setting. Its type is that of its default."""

    name: str
    default: Value
    description: str
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()

    def convert(self, given: object) -> Value:
        """Return `given`, which may be text, in this setting's type, or say what is wrong."""
        if isinstance(self.default, bool):
            return self._switch(given)
        if isinstance(self.default, str):
            return self._text(given)
        return self._number(given)

    def _switch(self, given: object) -> bool:
        word = str(given).strip().lower()
        if word not in (*_WORDS, "0", "1"):
            raise SlamError(f"{self.name} is {given!r}; give true or false")
        return _WORDS.get(word, word == "1")

    def _text(self, given: object) -> str:
        if isinstance(given, bool) or not isinstance(given, str | int | float):
            raise SlamError(f"{self.name} is {given!r}; give text, in quotes")
        if not self.choices:
            return str(given)
        word = str(given).strip().lower()
        if word not in self.choices:
            hint = did_you_mean(word, self.choices)
            raise SlamError(f"{self.name} is {given!r}; choose {', '.join(self.choices)}{hint}")
        return word

    def _number(self, given: object) -> int | float:
        try:
            number = float(str(given).replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise SlamError(f"{self.name} is {given!r}; give a number such as {self.default}")
        if self.minimum is not None and number < self.minimum:
            raise SlamError(f"{self.name} is {given}; give at least {self.minimum:g}")
        if self.maximum is not None and number > self.maximum:
            raise SlamError(f"{self.name} is {given}; the limit is {self.maximum:g}")
        if isinstance(self.default, float):
            return number
        if not number.is_integer():
            raise SlamError(f"{self.name} is {given}; give a whole number")
        return int(number)


def setting(
    default: V,
    description: str,
    minimum: float | None = None,
    maximum: float | None = None,
    *,
    choices: tuple[str, ...] = (),
    aliases: tuple[str, ...] = (),
) -> V:
    """Declare a field of a `Group`. `aliases` are the names that AMCL or slam_toolbox use."""
    spec = Spec("", default, description, minimum, maximum, choices, aliases)
    return dataclasses.field(default=default, metadata={"spec": spec})


@dataclass(frozen=True)
class Group:
    """The base of every settings class. Its docstring titles its table in the reference.

    Names are flat. Groups that never serve one node together may share a name, as `particles`.
    """

    def __post_init__(self) -> None:
        for spec in self.specs():
            object.__setattr__(self, spec.name, spec.convert(getattr(self, spec.name)))

    @classmethod
    def specs(cls) -> list[Spec]:
        fields = dataclasses.fields(cls)
        return [dataclasses.replace(f.metadata["spec"], name=f.name) for f in fields]

    def values(self) -> dict[str, Any]:
        return dataclasses.asdict(self)
