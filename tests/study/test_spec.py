import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symdyn as sd
from symdyn.study.run import sections
from symdyn.study.spec import parse_spec, read_spec

SPEC = """format = 1
[models.decay]
equations = "N' = -k*N"
[data.seen]
columns = { t = [0, 1, 2, 3], N = [8, 4.1, 2, nan] }
[[steps]]
do = "fit"
model = "decay"
data = "seen"
starts = 5
evaluate = { half_life = "log(2)/k" }
published = { k = 0.69 }
"""


def outcome(text, folder=Path()):
    return next(sections(parse_spec(text, folder / "study.toml"))).json()


def test_published_values_are_shown_and_never_used():
    honest, wild = outcome(SPEC), outcome(SPEC.replace("0.69", "55"))
    assert honest["values"] == wild["values"] and wild["published"] == {"k": 55}
    assert honest["evaluated"]["half_life"] == pytest.approx(1, abs=0.02)


def test_data_files_are_read_beside_the_spec_and_nowhere_else(tmp_path):
    (tmp_path / "own").mkdir()
    for folder in (tmp_path, tmp_path / "own"):
        (folder / "seen.csv").write_text("t;N\n0;8\n1;4,1\n2;2\n")
    inline = SPEC.splitlines()[4]
    assert outcome(SPEC.replace(inline, 'file = "seen.csv"'), tmp_path / "own")["n"] == 3
    with pytest.raises(sd.DataError, match="own folder"):
        outcome(SPEC.replace(inline, 'file = "../seen.csv"'), tmp_path / "own")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_on_windows(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(SPEC, encoding=encoding, newline="\r\n")
    assert list(read_spec(str(tmp_path / "study.toml")).models) == ["decay"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "newer symdyn"),
        ("format = 1", "", "format = 1"),
        ("starts = 5", "starts = 1000000000", "limit"),
        ("starts = 5", "bootstrap = 1000000000", "limit"),
        ("starts = 5", "strats = 5", "Did you mean 'starts'"),
        ("starts = 5", "x = " + "[" * 5000, "limit"),
        ("starts = 5", "x." * 100_000 + "x = 1", "limit"),
        ('model = "decay"', 'model = "decai"', "Did you mean 'decay'"),
        ('do = "fit"', 'do = "__init__"', "unknown"),
        ("-k*N", "9^9^9", r"\[models.decay\].*limit"),
        ("-k*N", "__import__('os')", r"\[models.decay\]"),
        ("2, nan", "2", "one length"),
        ("{ k = 0.69 }", "{ q = 1 }", "published but not computed"),
        ("[[steps]]", "[[steps]", "not valid TOML"),
    ],
    ids=lambda value: value[:15],
)
def test_a_bad_spec_is_refused_clearly(old, new, message):
    with pytest.raises(sd.SymdynError, match=message):
        outcome(SPEC.replace(old, new))


VALUES = [
    "1",
    "-1",
    "nan",
    "1e400",
    "true",
    '""',
    '"decay"',
    "[]",
    "[[1]]",
    "{}",
    "{ a = [] }",
    "2020-01-01",
]


@settings(max_examples=300)
@given(st.integers(0, 11), st.sampled_from(VALUES), st.integers(0, len(SPEC)), st.text(max_size=1))
def test_any_text_gives_a_spec_or_a_clear_error(line, value, place, noise):
    lines = SPEC.splitlines()
    lines[line] = lines[line].partition("=")[0] + "= " + value
    for text in ("\n".join(lines), SPEC[:place] + noise + SPEC[place + 1 :]):
        with contextlib.suppress(sd.SymdynError):
            assert parse_spec(text, Path("study.toml")).steps
