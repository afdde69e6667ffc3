"""Other threads go on while the engine works, and can stop it."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import tidelog

SLOW = "n(x) :- x = range(0, 5000). slow(x) :- n(x), n(y), n(z), x * y * z < 0. .output n"


@pytest.mark.parametrize("is_batch", [True, False])
def test_control_c_cancels_and_leaves_the_engine_usable(is_batch: bool) -> None:
    # A process that a script starts in the background ignores the signal otherwise.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    engine = tidelog.Engine(SLOW, timeout=60)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        engine.commit(insert={"n": [5000]}, text=".output slow") if is_batch else engine.query("slow(x)")
    assert engine.commit(insert={"n": [5000]}).inserted == {"n": [(5000,)]}


def test_another_thread_cancels() -> None:
    engine = tidelog.Engine(SLOW)
    with ThreadPoolExecutor() as pool:
        batch = pool.submit(engine.commit, text=".output slow")
        while not batch.done():
            engine.cancel()
    assert isinstance(batch.exception(), tidelog.CancelledError) and engine.epoch == 0


def test_a_timeout_is_a_limit() -> None:
    with pytest.raises(tidelog.LimitError, match="did not finish"):
        tidelog.Engine(SLOW, timeout=1).query("slow(x)")


def test_threads_share_an_engine() -> None:
    engine = tidelog.Engine("b(x) :- a(x).", insert={"a": [-1]})

    def work(number: int) -> bool:
        engine.commit(insert={"a": [number]})
        return engine.query("b(x)", x=number) == [(number,)]

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(100)))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_is_told_to_make_its_own_engine() -> None:
    engine = tidelog.Engine("a(1).")
    if (child := os.fork()) == 0:
        try:
            engine.read("a")
        except tidelog.UsageError:
            del engine
            os._exit(7)
        os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
