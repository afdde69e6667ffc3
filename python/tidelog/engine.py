"""The engine."""

import os
import warnings
import weakref
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from typing import Any, Literal

from . import _native
from ._tables import facts_of
from .errors import DatalogWarning, UsageError
from .results import Changes, Difference, Proof, Watch, _WithEmpty
from .rows import Rows

Path = str | os.PathLike[str]


class File:
    """A data file with options, as in `File("people.csv", headers=True)`."""

    def __init__(self, path: Path, /, **options: str | int | bool) -> None:
        self.path, self.options = path, options


Files = Mapping[str, Path | File | Iterable[Path | File]]


class Engine:
    """A running reasoner. Threads may share it, and the interpreter's lock is released while it works.

    Args:
        program: The text of a program, or a `pathlib.Path` to one.
        rules: Built-in rule sets to add, of "rdfs" and "owl2rl".
        insert, load: Facts and files to begin with, as for `commit`.
        functors: A pure function for each `.functor` that the program declares. An exception in one draws a warning,
            and that derivation yields no fact.
        data_dir: A folder that keeps the facts and rules. If it has any, the engine goes on from them.
        fact_dir: The folder in which `.input` looks for files.
        syntax: How rules and queries are written. By default it is Soufflé's, unless a file's extension says Prolog.
        live: With `False`, the engine takes no further batch and lists no changes, and needs less time and memory.
        workers: The number of threads, by default one for each core.
        max_memory: The most bytes that the whole process may hold, by default 85% of what it could.
        max_facts, max_rounds, timeout: The most facts, rounds of a recursion, and seconds for a batch or query.
    """

    first_changes: Changes
    """What the program and its first facts made visible."""

    def __init__(
        self,
        program: Path = "",
        *,
        rules: str | Iterable[str] = (),
        insert: Mapping[str, Any] | None = None,
        load: Files | None = None,
        functors: Mapping[str, Callable[..., Any]] | None = None,
        data_dir: Path | None = None,
        fact_dir: Path | None = None,
        syntax: Literal["souffle", "prolog"] | None = None,
        live: bool = True,
        workers: int | None = None,
        max_memory: int | None = None,
        max_facts: int | None = None,
        max_rounds: int | None = None,
        timeout: float | None = None,
    ) -> None:
        if syntax not in (None, "souffle", "prolog"):
            raise UsageError('`syntax` must be "souffle" or "prolog"')
        counts = {"workers": workers, "max_memory": max_memory, "max_facts": max_facts, "max_rounds": max_rounds}
        for name, count in counts.items():
            if count is not None and not (isinstance(count, int) and 0 <= count < 2**63):
                raise UsageError(f"`{name}` must be a whole number that is not negative")
        if timeout is not None and not 0 < timeout < 1e9:
            raise UsageError("`timeout` must be a number of seconds above 0")
        if not all(map(callable, (functors or {}).values())):
            raise UsageError("`functors` must give a function for each name")

        batch = _native.Batch()
        if isinstance(program, str):
            if os.path.isfile(program):
                raise UsageError(f"a string is a program's text; for the file, give pathlib.Path({program!r})")
            batch.add_text("<program>", program, syntax == "prolog")
        else:
            batch.add_file(program, None if syntax is None else syntax == "prolog")
        for name in [rules] if isinstance(rules, str) else rules:
            batch.add_rule_set(name)
        _add_data(batch, load, None, insert)
        settings = {
            "live": live,
            "data_dir": data_dir,
            "fact_dir": fact_dir,
            "timeout": None if timeout is None else timedelta(seconds=timeout),
            "functors": dict(functors or {}),
        }
        self._engine, self._has_queried = _native.Engine(counts | settings), False
        try:
            self.first_changes = self._commit(batch, is_first=True)
        except BaseException:
            # The traceback would keep the data folder locked.
            self.close()
            raise
        # That a relation has no facts yet is the usual way to begin.
        _warn(own for own in self.first_changes.warnings if "empty until it is given facts" not in str(own))

    def commit(
        self,
        *,
        insert: Mapping[str, Any] | None = None,
        retract: Mapping[str, Any] | None = None,
        text: str = "",
        load: Files | None = None,
    ) -> Changes:
        """Applies one batch, whole or not at all, and returns what changed. Ctrl-C cancels it.

        The parts apply in the order `text`, `load`, `retract`, `insert`.

        Args:
            insert, retract: For each relation its facts: tuples, or a pandas, Polars, Arrow or NumPy table.
            text: Rules, declarations and queries. To retract any, give every statement a `+` or `-`.
            load: For each relation a file, or a list of them. The extension gives the format.
        """
        batch = _native.Batch()
        if text:
            batch.add_text("<text>", text, self._engine.is_prolog())
        _add_data(batch, load, retract, insert)
        changes = self._commit(batch, is_first=False)
        _warn(changes.warnings)
        return changes

    def query(self, atom: str, parameters: Mapping[str, Any] | None = None, /, **values: Any) -> Rows:
        """The facts that match an atom, computed on demand if need be.

        Give values to its variables by name, as in `query("may_read(who, thing)", who=name)`. They need no quoting.
        """
        return self.query_many(atom, [{**(parameters or {}), **values}])[0]

    def query_many(self, atom: str, parameters: Iterable[Mapping[str, Any]]) -> list[Rows]:
        """Like `query` for each set of parameters, but faster, since they share their work."""
        answers = self._engine.query(atom, [dict(own) for own in parameters], not self._has_queried)
        self._has_queried = True
        return [Rows(*answer) for answer in answers]

    def read(self, relation: str) -> Rows:
        """All facts of a relation."""
        return Rows(*self._engine.read(relation))

    def watch(self, atom: str, parameters: Mapping[str, Any] | None = None, /, **values: Any) -> Watch:
        """Keeps up a query, so that `Changes.watched` tells how its answer changes. `query(str(watch))` reads it."""
        return Watch(*self._engine.watch(atom, {**(parameters or {}), **values}))

    def unwatch(self, watch: Watch) -> None:
        """Ends a watch, and frees what was kept for it."""
        self._engine.unwatch(watch._handle)

    def why(self, fact: str, parameters: Mapping[str, Any] | None = None, /, **values: Any) -> Proof:
        """Why a fact such as `path(1, 3)` holds, or where each rule for it fails."""
        return Proof(*self._engine.why(fact, {**(parameters or {}), **values}))

    def write(self, folder: Path, /, **options: str | int | bool) -> None:
        """Writes each output to a file in `folder`, with options such as `format="nt"`."""
        printed, doubts = self._engine.write(folder, _as_text(options))
        print(printed, end="")
        _warn(doubts)

    def dump(self) -> str:
        """The program and all base facts, as a program for a new engine."""
        return self._engine.dump()

    @property
    def program(self) -> str:
        """The declarations, rules, outputs and standing queries in force."""
        return self._engine.program()

    @property
    def relations(self) -> dict[str, list[str]]:
        """The names of the columns of each relation."""
        return dict(self._engine.relations())

    @property
    def epoch(self) -> int:
        """The number of the last batch. The program is batch 0."""
        return self._engine.epoch()

    def cancel(self) -> None:
        """Stops the work that other threads have this engine do. They get a `CancelledError`."""
        self._engine.cancel()

    def close(self) -> None:
        """Stops the workers, and lets go of the data folder."""
        self._engine.close()

    def __enter__(self) -> "Engine":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _commit(self, batch: _native.Batch, is_first: bool) -> Changes:
        changes = self._engine.commit(batch, is_first)
        # The changes may outlive the engine, and must not keep it running.
        engine = weakref.ref(self._engine)

        def no_rows(relation: str) -> Rows:
            try:
                columns = own.columns(relation) if (own := engine()) else []
            except UsageError:
                columns = []
            if columns is None:
                raise KeyError(relation)
            return Rows(relation, columns, _native.Facts.none(len(columns)))

        def side(number: int) -> dict[str, Rows]:
            every = (Rows(*own[number]) for own in changes["relations"])
            return _WithEmpty({rows.relation: rows for rows in every if rows}, no_rows)

        watched = {Watch(own, new[0]): Difference(Rows(*new), Rows(*old)) for own, (new, old) in changes["watched"]}
        return Changes(
            changes["epoch"],
            side(0),
            side(1),
            _WithEmpty(watched, lambda watch: Difference(no_rows(watch.relation), no_rows(watch.relation))),
            {Watch(own, ""): why for own, why in changes["ended"]},
            changes["warnings"],
        )


def _add_data(
    batch: _native.Batch, load: Files | None, retract: Mapping[str, Any] | None, insert: Mapping[str, Any] | None
) -> None:
    if not all(own is None or isinstance(own, Mapping) for own in (load, retract, insert)):
        raise UsageError('facts and files are given by relation, as in insert={"edge": [(1, 2)]}')
    for relation, files in (load or {}).items():
        for file in [files] if isinstance(files, str | os.PathLike | File) else files:
            own = file if isinstance(file, File) else File(file)
            batch.load(relation, own.path, _as_text(own.options))
    for tables, inserts in ((retract, False), (insert, True)):
        for relation, table in (tables or {}).items():
            batch.add_facts(relation, facts_of(relation, table), inserts)


def _as_text(options: Mapping[str, str | int | bool]) -> list[tuple[str, str]]:
    return [(key, str(value).lower() if isinstance(value, bool) else str(value)) for key, value in options.items()]


def _warn(doubts: Iterable[DatalogWarning]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
