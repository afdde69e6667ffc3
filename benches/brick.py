#!/usr/bin/env python3
"""Times the OWL 2 RL closure of the Brick ontology and a building, beside `reasonable`.

    python3 benches/brick.py target/release/tidelog Brick.n3 soda_hall.n3

The Python that runs it must have `reasonable` installed. Each side runs in a process of its own, and the two take
turns. Tidelog is timed from its start until it has written its files. The peer is timed while it loads and reasons,
without Python's start: once with the time that it takes to hand its triples to Python, and once without. No time is
shown unless the answers agree.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import rdflib
import reasonable

Triple = tuple[str, str, str]

STANDARD = ("<http://www.w3.org/2002/07/owl#", "<http://www.w3.org/2000/01/rdf-schema#")
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"

# `reason` also turns every triple into Python objects. A second call has nothing new to derive, and shows that cost.
TIME_PEER = """
import sys, time, reasonable
start = time.perf_counter()
reasoner = reasonable.PyReasoner()
for path in sys.argv[1:]:
    reasoner.load_file(path)
first = reasoner.reason()
middle = time.perf_counter()
second = reasoner.reason()
end = time.perf_counter()
print(middle - start, (middle - start) - (end - middle))
"""


def run_tidelog(binary: Path, files: list[Path], out: Path) -> float:
    loads = [word for path in files for word in ("--load", f"triple={path}")]
    start = time.perf_counter()
    subprocess.run([binary, "run", "--rules", "owl2rl", *loads, "-D", out], check=True, capture_output=True)
    return time.perf_counter() - start


def run_peer(files: list[Path]) -> tuple[float, float]:
    """The peer's seconds with and without handing the triples over."""
    printed = subprocess.run([sys.executable, "-c", TIME_PEER, *files], check=True, capture_output=True, text=True)
    whole, reasoning = printed.stdout.split()
    return float(whole), float(reasoning)


def is_compared(triple: Triple) -> bool:
    """Blank nodes have other labels on each side, and literals other spellings."""
    return all(term.startswith("<") for term in triple)


def is_about_data(triple: Triple) -> bool:
    """The two differ in the standard's own vocabulary: the peer has fewer schema rules, and more of `owl:Thing`."""
    _, predicate, value = triple
    return not (value if predicate == TYPE else predicate).startswith(STANDARD)


def closure_of_peer(files: list[Path]) -> set[Triple]:
    reasoner = reasonable.PyReasoner()
    for path in files:
        reasoner.load_file(str(path))
    named = (triple for triple in reasoner.reason() if all(isinstance(term, rdflib.URIRef) for term in triple))
    return {(f"<{s}>", f"<{p}>", f"<{o}>") for s, p, o in named}


def closure_of_tidelog(out: Path) -> set[Triple]:
    rows = (line.split("\t") for line in (out / "triple.csv").read_text(encoding="utf-8").split("\n"))
    return set(filter(is_compared, ((row[0], row[1], row[2]) for row in rows if len(row) == 3)))


def check_answers(ours: set[Triple], theirs: set[Triple]) -> None:
    print(f"triples of IRIs: {len(ours)} from tidelog, {len(theirs)} from reasonable")
    for name, only in (("reasonable", theirs - ours), ("tidelog", ours - theirs)):
        kinds = Counter(f"a {value}" if predicate == TYPE else predicate for _, predicate, value in only)
        print(f"only from {name}: {len(only)}, of which {sum(map(is_about_data, only))} about the data")
        for kind, count in kinds.most_common(5):
            print(f"  {count:7} {kind}")
    if any(map(is_about_data, ours ^ theirs)):
        sys.exit("the two disagree about the data")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", type=lambda path: Path(path).resolve())
    parser.add_argument("files", type=Path, nargs="+", help="Turtle files, whatever their extension")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        files = [Path(shutil.copy(path, Path(scratch, f"{at}.ttl"))) for at, path in enumerate(arguments.files)]
        run_tidelog(arguments.binary, files, out)
        check_answers(closure_of_tidelog(out), closure_of_peer(files))
        times = [(run_tidelog(arguments.binary, files, out), *run_peer(files)) for _ in range(arguments.runs)]
    ours, whole, reasoning = (statistics.median(column) for column in zip(*times, strict=True))
    print(f"median of {arguments.runs} runs: tidelog {ours:.2f} s")
    print(f"reasonable {whole:.2f} s: ratio {ours / whole:.2f}")
    print(f"reasonable without handing over its triples {reasoning:.2f} s: ratio {ours / reasoning:.2f}")


if __name__ == "__main__":
    main()
