"""What the engine answers with, besides rows."""

import html
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from . import _native
from .errors import DatalogWarning, Error
from .rows import Rows

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class _WithEmpty(dict[_Key, _Value]):
    """It has a key only for what changed, but gives an empty value for anything else that exists."""

    def __init__(self, changed: dict[_Key, _Value], empty: Callable[[_Key], _Value]) -> None:
        super().__init__(changed)
        self._empty = empty

    def __missing__(self, key: _Key) -> _Value:
        return self._empty(key)


@dataclass(frozen=True)
class Watch:
    """A query that `Engine.watch` keeps up. Two are equal if their queries are, up to the names of variables."""

    _handle: _native.Watch = field(repr=False)
    relation: str = field(compare=False)

    def __str__(self) -> str:
        """The query, with its parameters filled in."""
        return str(self._handle)

    def __repr__(self) -> str:
        return f"Watch({str(self)!r})"


class Difference(NamedTuple):
    """How the answer of a watch changed."""

    inserted: Rows
    retracted: Rows


@dataclass(frozen=True)
class Changes:
    """What one batch changed among the outputs and standing queries, and among the watches."""

    epoch: int
    inserted: dict[str, Rows]
    """The facts that came, by relation. A relation that gained none is not listed, but gives empty rows."""
    retracted: dict[str, Rows]
    """Likewise the facts that went."""
    watched: dict[Watch, Difference]
    """Likewise the change of each watch."""
    ended: dict[Watch, Error]
    """The watches that this batch ended, each with the reason."""
    warnings: list[DatalogWarning]

    def _repr_html_(self) -> str:
        sides = [(" inserted", self.inserted), (" retracted", self.retracted)]
        tables = [rows._repr_html_(caption) for caption, side in sides for rows in side.values()]
        return f"<p>Epoch {self.epoch}{'' if tables else ': no visible change'}</p>" + "".join(tables)


class Proof:
    """Why a fact holds, or where each rule for it fails. It is true if the fact holds, and prints as a tree."""

    def __init__(self, holds: bool, text: str, as_json: str, dot: str) -> None:
        self.holds = holds
        self._text, self._json, self._dot = text, as_json, dot

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return self._text.rstrip("\n")

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._text)}</pre>"

    def to_dict(self) -> Any:
        """The proof as the server gives it in JSON."""
        return json.loads(self._json)

    def to_dot(self) -> str:
        """The proof as a Graphviz drawing."""
        return self._dot
