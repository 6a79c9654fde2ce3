import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp

from symdyn.derive.time_limit import TimeUp, attempt, remembered, within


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


def test_waiting_uses_none_of_the_limit():
    assert within(0.05, lambda: time.sleep(0.2) or "done") == "done"


def test_another_threads_work_uses_none_of_the_limit():
    with ThreadPoolExecutor(1) as pool:
        assert within(0.05, lambda: pool.submit(attempt, 0.2, spin).result() or "done") == "done"


def test_an_answer_that_a_time_out_touched_is_not_kept():
    asked = []

    @remembered
    def inner(question):
        asked.append(question)
        return attempt(0.01, spin if len(asked) == 1 else lambda: "formula")

    outer = remembered(lambda question: within(60, lambda: ["part", inner(question)]))
    assert [outer("q") for _ in range(3)] == [["part", None], *[["part", "formula"]] * 2]
    assert asked == ["q", "q"]


def test_an_answer_after_a_swallowed_interrupt_is_not_kept():
    asked = []

    @remembered
    def careless():
        asked.append(1)
        with contextlib.suppress(BaseException):
            spin()

    for _ in range(2):
        attempt(0.01, careless)
    assert len(asked) == 2


def test_sympy_giving_up_is_no_formula():
    x = sp.Symbol("x")
    assert attempt(60, sp.solve, sp.cos(x) - x, x) is None
    assert attempt(60, lambda: 1 if x > 0 else 2) is None
    assert attempt(60, lambda: float(x)) is None
    assert attempt(60, lambda: sp.Poly(sp.sin(x), x)) is None


@pytest.mark.parametrize(
    ("bug", "error"),
    [
        ("x.no_such_thing", AttributeError),
        ("sp.solve(x**2 - 1)[2]", IndexError),
        ("sp.limit()", TypeError),
        ("sp.sin(x).replace(sp.sin, lambda y: misspelt)", NameError),
    ],
)
@pytest.mark.parametrize("module", ["symdyn.derive.rule", "elsewhere"])
def test_a_bug_of_ours_is_raised(bug, error, module):
    work = eval(f"lambda: {bug}", {"__name__": module, "sp": sp, "x": sp.Symbol("x")})
    with pytest.raises(error):
        attempt(60, work)
