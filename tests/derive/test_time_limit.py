import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from symdyn.derive.time_limit import TimeUp, attempt, within


def spin():
    while True:
        with contextlib.suppress(Exception):
            sum(range(100))


def test_results_and_errors_pass_through():
    assert within(60, divmod, 7, 2) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        within(60, divmod, 7, 0)
    assert attempt(60, divmod, 7, 0) is None


def test_endless_work_stops_and_leaves_no_thread():
    with pytest.raises(TimeUp):
        within(0.02, spin)
    assert not [thread for thread in threading.enumerate() if "time limit" in thread.name]


def test_it_works_off_the_main_thread():
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: attempt(0.02, spin), range(3))) == [None] * 3


def test_an_inner_limit_leaves_the_outer_work_running():
    assert within(60, lambda: (attempt(0.02, spin), "after")) == (None, "after")


def test_an_inner_handler_does_not_catch_the_outer_limit():
    def retry():
        while True:
            attempt(0.001, spin)

    with pytest.raises(TimeUp):
        within(0.05, retry)


def test_a_swallowed_interrupt_comes_again():
    def stubborn():
        with contextlib.suppress(BaseException):
            spin()
        spin()

    with pytest.raises(TimeUp):
        within(0.02, stubborn)
