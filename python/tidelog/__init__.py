"""A streaming Datalog reasoner: insert and retract facts, rules and queries, and get back what changed.

>>> import tidelog
>>> engine = tidelog.Engine("path(x, y) :- edge(x, y). path(x, z) :- edge(x, y), path(y, z). .output path")
>>> engine.commit(insert={"edge": [(1, 2), (2, 3)]}).inserted["path"]
[(1, 2), (1, 3), (2, 3)]
>>> engine.query("path(start, y)", start=2)
[(2, 3)]
"""

from . import _native
from .engine import Engine, File
from .errors import (
    CancelledError,
    DataError,
    DatalogWarning,
    Error,
    FileError,
    LimitError,
    ParseError,
    ProgramError,
    StoppedError,
    UnsupportedError,
    UsageError,
)
from .results import Changes, Difference, Proof, Watch
from .rows import Rows
from .values import Branch, Rdf, Unsigned

__version__ = _native.VERSION

__all__ = [
    "Branch",
    "CancelledError",
    "Changes",
    "DataError",
    "DatalogWarning",
    "Difference",
    "Engine",
    "Error",
    "File",
    "FileError",
    "LimitError",
    "ParseError",
    "ProgramError",
    "Proof",
    "Rdf",
    "Rows",
    "StoppedError",
    "Unsigned",
    "UnsupportedError",
    "UsageError",
    "Watch",
]
