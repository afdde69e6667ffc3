"""Facts as Python sees them."""

import html
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, overload

from . import _native
from .errors import DataError
from .values import Rdf

if TYPE_CHECKING:
    import pandas
    import polars

Row = tuple[Any, ...]

_SHOWN = 20
_PART = 4096


class Rows(Sequence[Row]):
    """Sorted facts of one relation. It acts as a list of tuples, and is equal to that list.

    The tuples are made when they are looked at, so a large result that goes straight to a table never has any.
    """

    def __init__(self, relation: str, columns: list[str], facts: _native.Facts) -> None:
        self.relation = relation
        self.columns = columns
        """The declared names of the columns, or else `c1`, `c2` and so on."""
        self._facts = facts

    def __len__(self) -> int:
        return len(self._facts)

    @overload
    def __getitem__(self, index: int) -> Row: ...

    @overload
    def __getitem__(self, index: slice) -> list[Row]: ...

    def __getitem__(self, index: int | slice) -> Row | list[Row]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        position = range(len(self))[index]
        return self._facts.rows(position, position + 1)[0]

    def __iter__(self) -> Iterator[Row]:
        for start in range(0, len(self), _PART):
            yield from self._facts.rows(start, start + _PART)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, set | frozenset):
            return len(self) == len(other) and all(row in other for row in self)
        if isinstance(other, Rows | list | tuple):
            return len(self) == len(other) and list(self) == list(other)
        return NotImplemented

    def __reduce__(self) -> tuple[type[list[Row]], tuple[list[Row]]]:
        return list, (list(self),)

    def __repr__(self) -> str:
        more = f", ... {len(self) - _SHOWN:,} more" if len(self) > _SHOWN else ""
        return f"[{', '.join(map(repr, self[:_SHOWN]))}{more}]"

    def _repr_html_(self, caption: str = "") -> str:
        def line(tag: str, cells: Sequence[Any]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        count = f"{len(self):,} {'fact' if len(self) == 1 else 'facts'}"
        title = f"{self.relation}: {count}{caption}" + (f", of which the first {_SHOWN}" if len(self) > _SHOWN else "")
        body = "".join(line("td", row) for row in self[:_SHOWN])
        head = f"<caption>{html.escape(title)}</caption><thead>{line('th', self.columns)}</thead>"
        return f"<table>{head}<tbody>{body}</tbody></table>"

    def _by_name(self) -> Iterator[tuple[str, tuple[str, bytes] | list[Any]]]:
        return zip(self.columns, self._facts.columns(), strict=True)

    def to_pandas(self) -> "pandas.DataFrame":
        """A data frame. A column that is neither all numbers of one kind nor all strings holds Python objects."""
        import numpy
        import pandas

        def convert(column: tuple[str, bytes] | list[Any]) -> Any:
            if isinstance(column, tuple):
                return numpy.frombuffer(column[1], column[0])
            return pandas.Series(column, dtype=None if _is_text(column) else object)

        return pandas.DataFrame({name: convert(column) for name, column in self._by_name()})

    def to_polars(self) -> "polars.DataFrame":
        """A data frame. A column that is neither all numbers of one kind nor all strings holds Python objects."""
        import polars

        def convert(name: str, column: tuple[str, bytes] | list[Any]) -> polars.Series:
            if isinstance(column, tuple):
                kind = {"q": polars.Int64(), "Q": polars.UInt64(), "d": polars.Float64()}[column[0]]
                return polars.Series(name, memoryview(column[1]).cast(column[0]).tolist(), kind)  # type: ignore[call-overload]
            return polars.Series(name, column, polars.String if _is_text(column) else polars.Object)

        return polars.DataFrame([convert(name, column) for name, column in self._by_name()])

    def to_arrow(self) -> Any:
        """A `pyarrow.Table`. RDF terms become their spellings. Records and mixed columns raise a `DataError`."""
        import pyarrow

        def convert(name: str, column: tuple[str, bytes] | list[Any]) -> Any:
            if isinstance(column, tuple):
                kind = {"q": "int64", "Q": "uint64", "d": "float64"}[column[0]]
                buffers = [None, pyarrow.py_buffer(column[1])]
                return pyarrow.Array.from_buffers(pyarrow.type_for_alias(kind), len(self), buffers)
            if not set(map(type, column)) <= {str, Rdf}:
                raise DataError(f"the column `{name}` of `{self.relation}` has no type in Arrow; use to_pandas")
            return pyarrow.array(column if _is_text(column) else list(map(str, column)), pyarrow.large_string())

        return pyarrow.table({name: convert(name, column) for name, column in self._by_name()})


def _is_text(column: list[Any]) -> bool:
    return set(map(type, column)) <= {str}
