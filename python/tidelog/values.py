"""The kinds of value that Python lacks. A number is an `int` or `float`, a symbol a `str`, a record a `tuple`, and
`nil` is `None`."""

from dataclasses import dataclass
from typing import Any


class Unsigned(int):
    """An `unsigned`. A column that is declared so also takes a plain `int`."""

    __slots__ = ()

    def __init__(self, number: int) -> None:
        if not 0 <= self < 2**64:
            raise ValueError("an unsigned number lies between 0 and 2**64 - 1")


@dataclass(frozen=True, slots=True)
class Rdf:
    """An RDF term as N-Triples spells it, such as `<http://example.org/a>`. A plain literal is just a `str`."""

    spelling: str

    def __repr__(self) -> str:
        return f"Rdf({self.spelling!r})"

    def __str__(self) -> str:
        return self.spelling


@dataclass(frozen=True, slots=True)
class Branch:
    """A branch of an algebraic type: `$Leaf(7)` is `Branch("Leaf", (7,))`."""

    name: str
    fields: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.fields, tuple | list):
            raise TypeError('the fields of a branch are a tuple, as in Branch("Leaf", (7,))')
        object.__setattr__(self, "fields", tuple(self.fields))

    def __repr__(self) -> str:
        return f"Branch({self.name!r}, {self.fields!r})"
