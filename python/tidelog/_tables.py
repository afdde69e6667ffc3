"""Takes facts from rows and from tables. No library of tables is imported unless the caller has done so."""

import sys
from collections.abc import Mapping
from typing import Any

from . import _native
from .errors import DataError
from .rows import Rows


def facts_of(relation: str, source: Any) -> _native.Facts:
    pandas, numpy = sys.modules.get("pandas"), sys.modules.get("numpy")
    if isinstance(source, Rows):
        return source._facts
    if isinstance(source, str | bytes | Mapping) or not (hasattr(source, "__iter__") or _is_arrow(source)):
        raise DataError(f'the facts of `{relation}` must be rows or a table, as in {{"{relation}": [(1, "a")]}}')
    if pandas and isinstance(source, pandas.DataFrame | pandas.Series):
        columns = [_of_pandas(relation, column) for _, column in pandas.DataFrame(source).items()]
    elif numpy and isinstance(source, numpy.ndarray) and source.ndim in (1, 2):
        columns = [_of_numpy(column) for column in numpy.atleast_2d(source.T)]
    elif hasattr(source, "to_frame") and _is_arrow(source):
        columns = [source.to_frame()]
    elif _is_arrow(source):
        columns = _of_polars(source) if hasattr(source, "get_columns") else [source]
    else:
        return _native.Facts.from_rows(relation, source)
    return _native.Facts.from_columns(relation, columns)


def _is_arrow(source: Any) -> bool:
    return hasattr(source, "__arrow_c_stream__")


def _of_numpy(column: Any) -> Any:
    code = "Q" if column.dtype == "uint64" else {"i": "q", "u": "q", "f": "d"}.get(column.dtype.kind)
    if code is None:
        # Times would otherwise pass as the integers that stand for them.
        return list(column) if column.dtype.kind in "mM" else column.tolist()
    return code, column.astype(code, copy=False).tobytes()


def _of_pandas(relation: str, column: Any) -> Any:
    if getattr(column.dtype, "storage", None) == "pyarrow":
        pyarrow = sys.modules["pyarrow"]
        return pyarrow.table([pyarrow.array(column)], [str(column.name)])
    # NaN is a float like any other, and None is `nil`. Anywhere else, they mark a value that is missing.
    missing = [] if column.dtype in ("float64", "float32") else column[column.isna()]
    if any(value is not None for value in missing):
        raise DataError(
            f"the table for `{relation}` has missing values in the column `{column.name}`; "
            "drop those rows, or fill them in"
        )
    return _of_numpy(column.to_numpy())


def _of_polars(frame: Any) -> list[Any]:
    return [column.to_list() if column.dtype.is_object() else column.to_frame() for column in frame.get_columns()]
