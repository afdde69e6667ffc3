#!/usr/bin/env python3
"""Times loading a million edges and closing them: from tables in Python, and from a file on the command line.

    python3 benches/tables.py

The Python that runs it must have tidelog, pandas, polars and pyarrow installed. The command is the package's own, timed
without Python's start. It counts the closure, and writes no file. Everything runs on one worker.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas
import polars
import pyarrow

import tidelog

EDGES = 1_000_000
CHAIN = 4
PATHS = EDGES // CHAIN * CHAIN * (CHAIN + 1) // 2
ROUNDS = 5
RULES = "path(x, y) :- edge(x, y). path(x, z) :- path(x, y), edge(y, z)."


def command(*arguments: str | Path) -> tuple[float, str]:
    start = time.perf_counter()
    printed = subprocess.run([sys.executable, "-m", "tidelog", *arguments], check=True, capture_output=True, text=True)
    return time.perf_counter() - start, printed.stdout + printed.stderr


def from_file(folder: Path, live: bool) -> float:
    updates = ["--updates", str(folder / "none.txt"), "--quiet"] if live else []
    seconds, printed = command("run", folder / "p.dl", "-F", folder, "-D", folder, "-w", "1", *updates)
    assert printed.split() == ["path", str(PATHS)], printed
    return seconds - command("--version")[0]


def from_table(declaration: str, table: Any, live: bool) -> float:
    start = time.perf_counter()
    with tidelog.Engine(
        f"{declaration} {RULES} .printsize path", insert={"edge": table}, workers=1, live=live
    ) as engine:
        seconds = time.perf_counter() - start
        assert len(engine.read("path")) == PATHS
    return seconds


def main() -> None:
    nodes = [edge + edge // CHAIN for edge in range(EDGES)]
    print("| values | engine | command, s | pandas ÷ command | Polars ÷ command | Arrow ÷ command |\n|" + "---|" * 6)
    for kind, name in (("number", int), ("symbol", "node{}".format)):
        columns = {"x": [name(node) for node in nodes], "y": [name(node + 1) for node in nodes]}
        tables = [pandas.DataFrame(columns), polars.DataFrame(columns), pyarrow.table(columns)]
        declaration = f".decl edge(x: {kind}, y: {kind})"
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            (folder / "p.dl").write_text(f"{declaration} {RULES} .input edge .printsize path")
            (folder / "none.txt").touch()
            polars.DataFrame(columns).write_csv(folder / "edge.facts", separator="\t", include_header=False)
            for live in (False, True):
                runs = [
                    [from_file(folder, live), *(from_table(declaration, t, live) for t in tables)]
                    for _ in range(ROUNDS)
                ]
                file, *others = map(statistics.median, zip(*runs, strict=True))
                ratios = " | ".join(f"{seconds / file:.2f}" for seconds in others)
                print(f"| {kind}s | {'live' if live else 'plain'} | {file:.2f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
