"""The library as a guest in someone else's process."""

import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import hedgerow as hr
from hedgerow._threads import map_tasks
from hedgerow.cyext import INSTRUCTION_SET, _cpu
from tests.cash_balance.markets import G2
from tests.embedding import jobs

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def expected():
    hr.set_threads(1)
    try:
        return jobs.figures()
    finally:
        hr.set_threads(None)


@pytest.fixture
def three_threads():
    hr.set_threads(3)
    yield
    hr.set_threads(None)


def python(code, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", code], text=True, cwd=ROOT, env=os.environ | environment
    )


@pytest.mark.parametrize("job", jobs.JOBS)
def test_results_pickle_and_nothing_is_printed(job, capfd, expected, three_threads):
    result, figures = job()
    assert figures == expected[job.__name__]
    if result is not None:
        copy = pickle.loads(pickle.dumps(result))
        assert copy.summary() == result.summary()
        assert copy.to_frame().equals(result.to_frame())
    assert capfd.readouterr() == ("", "")


def test_many_threads_at_once_get_the_same_answers(expected, three_threads):
    with ThreadPoolExecutor(6) as pool:
        futures = [(job.__name__, pool.submit(job)) for job in jobs.JOBS for _ in range(2)]
    for name, future in futures:
        assert future.result()[1] == expected[name]


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.parametrize("start", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_a_child_process_gets_the_same_answers_after_threaded_calls(start, expected, three_threads):
    jobs.figures()
    claim = hr.CashBalance(5, jobs.FLOORED)
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert pool.apply_async(jobs.figures).get(300) == expected
        assert pool.apply_async(hr.value, (claim, G2)).get(300).value == hr.value(claim, G2).value


@pytest.mark.parametrize("other", [name for name in _cpu.instruction_sets() if name != INSTRUCTION_SET])
def test_every_instruction_set_gives_the_same_answers(other, expected):
    code = "import json, tests.embedding.jobs as jobs; print(json.dumps(jobs.figures()))"
    for name, figures in json.loads(python(code, HEDGEROW_SIMD=other)).items():
        assert figures == pytest.approx(expected[name], rel=1e-8), name


def test_ctrl_c_stops_a_long_valuation():
    """Left alone, this would take many minutes."""
    claim = hr.CashBalance(150, hr.Crediting.par(100, floor=0.04, frequency=366))
    timer = threading.Timer(1, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            hr.value(claim, G2)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_importing_loads_no_heavy_library():
    loaded = python("import sys, hedgerow; print(*sys.modules)").split()
    assert not {"cvxpy", "matplotlib", "scipy", "typer", "pydantic"} & set(loaded)
    assert Path(hr.__file__).with_name("py.typed").exists()


def test_the_thread_count_is_set_in_one_place(monkeypatch):
    monkeypatch.setenv("HEDGEROW_THREADS", "5")
    assert hr.get_threads() == 5
    monkeypatch.setenv("HEDGEROW_THREADS", "many")
    with pytest.raises(hr.InputError, match="HEDGEROW_THREADS"):
        hr.get_threads()


def test_progress_reaches_a_listener():
    heard = []
    with hr.on_progress(lambda *report: heard.append(report)):
        jobs.book()
    assert heard[-1] == ("Valuing members", 3, 3)


def test_arrays_that_travel_at_odd_addresses_arrive_aligned():
    class OddTransport(ThreadPoolExecutor):
        def submit(self, function, batch):
            buffers = []
            message = pickle.dumps(batch, 5, buffer_callback=buffers.append)
            shifted = [memoryview(bytearray(b"?" + buffer.raw()))[1:] for buffer in buffers]
            return super().submit(function, pickle.loads(message, buffers=shifted))

    with OddTransport(1) as executor:
        assert list(map_tasks(attrgetter("flags.aligned"), [np.ones(100)], executor=executor)) == [True]
