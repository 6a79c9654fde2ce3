import pytest

from symdyn.infer.uncertainty.intervals import with_error
from tests.infer.cases import DELAYED, cranes, st_george


def test_the_page_of_the_delayed_fit():
    page = str(st_george(DELAYED))
    for words in (
        "36 points",
        "t0 = 1911",
        "tau = 2.061 ± 0.064",
        "10067.53",
        "b and tau -0.933",
        "Warnings",
    ):
        assert words in page
    assert max(map(len, page.splitlines())) <= 100


def test_an_open_parameter_shows_no_error():
    assert ", not determined" in str(cranes())


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (1985.0312, 0.25, "1985.03 ± 0.25"),
        (9639.3, 1520, "9639 ± 1520"),
        (2.5e-9, 1e-10, "2.500e-09 ± 1.0e-10"),
        (0, 3, "0 ± 3.0"),
    ],
)
def test_a_value_is_as_precise_as_its_error(value, error, shown):
    assert with_error(value, error) == shown


def test_correlations_are_left_out_among_very_many_unknowns(monkeypatch):
    monkeypatch.setattr("symdyn.report.text._MOST_CORRELATED", 2)
    assert "Strong correlations" not in str(st_george(DELAYED))
