"""pandas, Polars, Arrow and NumPy tables."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy
import pandas
import polars
import pyarrow
import pytest

from tidelog import Branch, DataError, Engine, Rdf, Rows, Unsigned

COLUMNS = {"id": [1, -(2**62)], "name": ["ann", "é, and longer than twelve bytes"], "share": [0.5, 2.0]}
MAKERS = [pandas.DataFrame, polars.DataFrame, pyarrow.table]


def through(table: Any) -> Rows:
    return Engine(insert={"t": table}).read("t")


@pytest.mark.parametrize("make", MAKERS)
def test_a_table_goes_in_by_column(make: Callable[..., Any]) -> None:
    rows = through(make(COLUMNS))
    assert rows == sorted(zip(*COLUMNS.values(), strict=True)) and list(map(type, rows[0])) == [int, str, float]
    with pytest.raises(DataError, match="missing values in the column `name`"):
        through(
            make({"name": ["a", None]}).astype("string") if make is pandas.DataFrame else make({"name": ["a", None]})
        )
    for column in ([True], [datetime.datetime(2020, 1, 1)]):
        with pytest.raises(DataError):
            through(make({"c": column}))


@pytest.mark.parametrize("convert", [Rows.to_pandas, Rows.to_polars, Rows.to_arrow])
def test_rows_come_out_by_column_and_go_in_again(convert: Callable[[Rows], Any]) -> None:
    engine = Engine(".decl t(n: number, u: unsigned, f: float, s: symbol)")
    assert len(convert(engine.read("t"))) == 0
    engine.commit(insert={"t": [(1, 2, 3, "4"), (-5, 2**64 - 1, 0.5, "")]})
    table = convert(engine.read("t"))
    assert list(getattr(table, "column_names", table.columns)) == ["n", "u", "f", "s"]
    assert through(table) == engine.read("t") and list(map(type, through(table)[0])) == [int, Unsigned, float, str]


def test_mixed_columns_hold_python_objects() -> None:
    rows = through([(1, Rdf("<urn:a>")), ("a", "b"), (None, "c"), ((1, 2), "d"), (Branch("B"), "e")])
    assert through(rows.to_pandas()) == rows == through(rows.to_polars())
    with pytest.raises(DataError, match="`c1`"):
        rows.to_arrow()


def test_other_layouts_of_a_column() -> None:
    sliced = pyarrow.concat_tables([pyarrow.table({"a": ["x", "y"]}), pyarrow.table({"a": ["z", "w"]})]).slice(1, 2)
    categories = polars.DataFrame({"a": ["y", "z", "y"]}, {"a": polars.Categorical})
    indexed = pandas.DataFrame({"a": pandas.Categorical(["y", "z"])}, index=[7, 9])
    for table in (sliced, categories, indexed, polars.Series(["z", "y"]), pandas.Series(["y", "z"], dtype=object)):
        assert through(table) == [("y",), ("z",)]
    narrow = polars.DataFrame({"a": [1], "b": [2]}, {"a": polars.UInt32, "b": polars.Int8})
    for table in (narrow, numpy.array([[1, 2]], dtype="int32"), [tuple(numpy.array([1, 2]))]):
        assert through(table) == [(1, 2)] and type(through(table)[0][0]) is int
