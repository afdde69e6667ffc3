"""Batches, queries, watches, proofs, files and errors."""

import doctest
import pickle
import random
import subprocess
import sys
from pathlib import Path
from typing import Any

import pytest

import tidelog
from tidelog import Branch, Engine, File, Rdf, Unsigned

PATHS = "path(x, y) :- edge(x, y). path(x, z) :- edge(x, y), path(y, z). .output path"
TRICKY = ["x", "_", "", '"), edge(y, "', "a\\\n\0", "<http://a/b>", "1", "é🌊"]
VALUES = [
    *TRICKY,
    *[0, -(2**63), 2**63 - 1, Unsigned(7), Unsigned(2**64 - 1), 1.5, 2.0, float("inf"), None],
    *[(), (1, ("a", None)), Branch("Leaf"), Branch("Node", (Unsigned(1), Branch("Leaf")))],
    *[Rdf("<http://a/b>"), Rdf("_:b"), Rdf('"a"@en'), Rdf('"01"^^<http://www.w3.org/2001/XMLSchema#integer>')],
]


def test_changes_follow_facts_and_rules() -> None:
    engine = Engine(PATHS)
    changes = engine.commit(insert={"edge": [(1, 2), (2, 3)]})
    assert (changes.epoch, changes.inserted, changes.retracted) == (1, {"path": [(1, 2), (1, 3), (2, 3)]}, {})
    assert changes.retracted["path"] == [] and changes.inserted["path"][-1] == (2, 3)
    with pytest.raises(KeyError):
        changes.inserted["pth"]
    changes = engine.commit(retract={"edge": [(2, 3)]}, text="back(y, x) :- path(x, y). ?- back(2, x).")
    assert (changes.inserted["back"], changes.retracted["path"]) == ([(2, 1)], [(1, 3), (2, 3)])
    assert engine.commit(text="// go\n-back(a, b) :- path(b, a).").retracted == {"back": [(2, 1)]}


def test_random_changes_agree_with_a_plain_closure() -> None:
    rng, engine = random.Random(1), Engine(PATHS, workers=2)
    edges: set[tuple[int, int]] = set()
    shown: set[Any] = set()
    for _ in range(60):
        new, old = ({(rng.randrange(9), rng.randrange(9)) for _ in range(count)} for count in (2, 12))
        changes = engine.commit(insert={"edge": new}, retract={"edge": old})
        paths = edges = (edges - old) | new
        for _ in range(9):
            paths = paths | {(x, z) for x, y in edges for other, z in paths if y == other}
        assert (changes.inserted["path"], changes.retracted["path"]) == (paths - shown, shown - paths)
        assert engine.query("path(x, y)", x=3) == {path for path in paths if path[0] == 3}
        shown = paths


@pytest.mark.parametrize("value", VALUES, ids=repr)
def test_a_value_comes_back_unchanged_and_is_never_program_text(value: Any) -> None:
    engine = Engine("copy(x) :- thing(x).", insert={"thing": [("other",)]})
    watch = engine.watch("copy(x)", x=value)
    watched = engine.commit(insert={"thing": [(value,)]}).watched[watch].inserted
    for rows in (watched, engine.query("copy(x)", x=value), Engine(engine.dump()).query("copy(x)", {"x": value})):
        assert rows == [(value,)] and type(rows[0][0]) is type(value)
    assert engine.why("copy(x)", x=value)


def test_what_is_no_value_is_refused() -> None:
    engine, cycle = Engine(PATHS), list[Any]()
    cycle.append(cycle)
    for value in (True, b"a", 2**64, "\ud800", {}, object(), Rdf("no term"), cycle):
        with pytest.raises((tidelog.DataError, tidelog.LimitError)):
            engine.commit(insert={"edge": [(1, value)]})
    for rows in ("ab", 7, [(1, 2), (3,)], [(1, 2, 3)], {"a": [1]}):
        with pytest.raises(tidelog.DataError):
            engine.commit(insert={"edge": rows})
    assert engine.epoch == 0


def test_a_deep_record_goes_in_and_comes_out() -> None:
    deep: Any = None
    for number in range(9000):
        deep = (number, deep)
    (back,) = Engine(insert={"list": [(deep,)]}).query("list(x)")[0]
    for number in reversed(range(9000)):
        head, back = back
        assert head == number


def test_an_error_has_its_type_and_its_underlined_line() -> None:
    engine = Engine(PATHS, max_rounds=50)
    with pytest.raises(tidelog.ProgramError, match=r"(?s)not bound.*far\(z\).*\^") as caught:
        engine.commit(text="a(1).\nfar(z) :- edge(x, y).")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.message, copy.file, copy.line) == ("the variable `z` is not bound", "<text>", 2)
    with pytest.raises(tidelog.ParseError):
        engine.query("path(1,")
    with pytest.raises(tidelog.LimitError):
        engine.commit(text="n(0). n(x + 1) :- n(x). .output n")
    with pytest.raises(tidelog.FileError):
        engine.commit(load={"edge": "no such file.csv"})
    with pytest.warns(tidelog.DatalogWarning, match="did you mean `edge`"):
        engine.commit(insert={"egde": [(1, 2)]})
    with pytest.raises(tidelog.UsageError):
        Engine(workers=0)


def test_watches_and_proofs() -> None:
    engine = Engine(PATHS, insert={"edge": [(1, 2)]})
    watch = engine.watch("path(start, y)", start=1)
    assert engine.commit(insert={"edge": [(2, 3)]}).watched[watch] == ([(1, 3)], [])
    assert engine.commit(insert={"edge": [(7, 8)]}).watched[watch] == ([], [])
    assert engine.query(str(watch)) == [(1, 2), (1, 3)]
    assert engine.query_many("path(x, 3)", [{"x": 2}, {"x": 7}]) == [[(2, 3)], []]
    assert "edge(2, 3)  [base fact]" in str(engine.why("path(1, 3)")) and not engine.why("path(3, 1)")
    engine.unwatch(watch)
    assert engine.commit(insert={"edge": [(3, 4)]}).watched == {}


def test_files_rule_sets_and_a_data_folder(tmp_path: Path) -> None:
    (tmp_path / "paths.dl").write_text(PATHS)
    (tmp_path / "edge.csv").write_text("from,to\n1,2\n")
    with Engine(tmp_path / "paths.dl", data_dir=tmp_path / "state") as engine:
        changes = engine.commit(load={"edge": File(tmp_path / "edge.csv", headers=True)})
    assert changes.retracted["path"] == []
    with pytest.raises(tidelog.UsageError, match="closed"):
        engine.read("path")
    Engine(data_dir=tmp_path / "state").write(tmp_path / "out")
    assert (tmp_path / "out/path.csv").read_text() == "1\t2\n"

    subclass = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"
    (tmp_path / "pets.ttl").write_text(f"<urn:Cat> {subclass} <urn:Pet> . <urn:tom> a <urn:Cat> .")
    pets = Engine(rules="rdfs", load={"triple": [tmp_path / "pets.ttl"]}, live=False)
    assert [row[0] for row in pets.query("triple(x, rdf:type, kind)", kind=Rdf("<urn:Pet>"))] == [Rdf("<urn:tom>")]


def test_python_functions_are_functors() -> None:
    program = ".functor f(x: number): number  out(@f(x)) :- n(x). .output out"
    engine: Engine = Engine(program, functors={"f": lambda x: engine.epoch if x < 0 else 10 // x}, workers=2)
    with pytest.warns(tidelog.DatalogWarning, match="ZeroDivisionError"):
        assert engine.commit(insert={"n": [0, 2, 5]}).inserted["out"] == [(2,), (5,)]
    assert engine.commit(insert={"n": [-1]}, retract={"n": [2]}).retracted == {"out": [(5,)]}


def test_a_notebook_shows_text_as_text() -> None:
    changes = Engine(".decl a(name: symbol) .output a").commit(insert={"a": ["<script>"]})
    assert "<th>name</th>" in changes._repr_html_() and "<td>&lt;script&gt;</td>" in changes._repr_html_()


def test_the_command_comes_with_the_package_and_no_table_library_is_needed(tmp_path: Path) -> None:
    (tmp_path / "a.dl").write_text("a(1). b(x) :- a(x). .printsize b")
    command = Path(sys.executable).with_name("tidelog")
    assert subprocess.run([command, "run", "a.dl"], cwd=tmp_path, capture_output=True).stdout == b"b\t1\n"
    assert subprocess.run([command, "run", "none.dl"], cwd=tmp_path, capture_output=True).returncode == 1
    script = "import sys, tidelog; tidelog.Engine(insert={'a': [1]}); print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"set()\n"


def test_the_guide_tells_the_truth() -> None:
    guide = Path(__file__).parents[2] / "docs/guides/python.md"
    failed, tried = doctest.testfile(str(guide), module_relative=False)
    assert failed == 0 and tried > 10


def test_the_name_of_a_file_is_not_taken_for_a_program(tmp_path: Path) -> None:
    (tmp_path / "rules.dl").write_text("e(1).")
    with pytest.raises(tidelog.UsageError, match=r"pathlib\.Path"):
        tidelog.Engine(str(tmp_path / "rules.dl"))
    assert tidelog.Engine("e(1). " * 5000).query("e(x)") == [(1,)]
