"""Cells that are limits, and cells that say what their row observed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import symdyn as sd
from symdyn.tables.observations.gather import observations, observations_each

DECAY = sd.Model.parse("N' = -k*N")._system
STAGES = sd.Model.parse("larva' = -a*larva; adult' = a*larva - d*adult; adult(0) = 0")
SPECIES = Path(__file__).parents[2] / "fixtures" / "inputs" / "species_column.csv"


@pytest.mark.parametrize(
    "text",
    [
        "t,y\n1,>200\n2,3.5\n3,<0.5\n4,<0.5\n",
        "t;y\n1;> 200\n2;3,5\n3;< 0,5\n4;<0,5\n",
        "Assay 7\n\nt\ty\nh\tmg/l\n1\t>2e2\n2\t3.5\n3\t<.5\n4\t\uff1c0.5\n\nMeasured by AB\n",
        "y,t\n>200,1\n3.5,2\n<0.5,3\n<0.5,4\n",
        "1,>200\n2,3.5\n3,<0.5\n4,<0.5\n",
        "t,y\n1 h,>200\n2 h,3.5\n3 h,<0.5\n4 h,<0.5\n",
        "t y\n1 >200\n2 3.5\n3 <0.5\n4 <0.5\n",
    ],
)
def test_limits_in_a_file(text, tmp_path):
    (path := tmp_path / "assay.csv").write_text(text, encoding="utf-8")
    for source in (path, sd.read_table(path)):
        data = observations(DECAY, source)
        assert data.value.tolist() == [200, 3.5, 0.5, 0.5]
        assert data.censored.tolist() == [1, 0, -1, -1]
        assert data.censored.dtype == np.int8


def test_limits_follow_their_rows():
    table = pd.DataFrame({"t": [2, 1, 0], "a": ["<1", 2, 4], "b": [3, 5, "7"], "c": "<1"})
    data = observations(DECAY, table[["t", "a", "b"]], by="column")
    (_, first), (_, second) = observations_each(DECAY, table[["t", "a", "b"]], by="column")
    assert (first.censored.tolist(), second.censored) == ([0, 0, -1], None)
    assert data.take(data.time > 0).censored.tolist() == [0, -1, 0, 0]
    with pytest.raises(sd.DataError, match=r"Every value of .* in 'c' is censored, from row 2"):
        observations(DECAY, table, by="column")
    failed = [isinstance(x, sd.DataError) for _, x in observations_each(DECAY, table, by="column")]
    assert failed == [False, False, True]


@pytest.mark.parametrize(
    "table",
    [
        {"t": [1, 2, 3], "N": [3, 2, "<LOD"]},
        {"t": [1, 2, 3], "N": [3, 2, "<=1"]},  # for counts, that is not <1
        {"t": [1, 2, 3], "N": [3, 2, "<1,000"]},
        {"t": [1, 2, "<3"], "N": [3, 2, 1]},
    ],
)
def test_what_is_no_limit_is_refused(table):
    with pytest.raises(sd.DataError, match=r"'<.*row 2"):
        observations(DECAY, table)


def test_columns_may_be_headed_by_limits(tmp_path):
    (path := tmp_path / "ages.csv").write_text("year,<5,5-64,>64\n1990,1,2,3\n1991,4,5,6\n")
    assert list(sd.read_table(path)) == ["year", "<5", "5-64", ">64"]


def test_classes_are_labels_and_not_limits():
    table = {"t": [1, 2, 1, 2], "size": ["<5", "<5", ">5", ">5"], "count": [4, 3, 2, 1]}
    assert observations(DECAY, table).censored is None
    assert observations(DECAY, table, by="size").groups == ("<5", ">5")


@pytest.mark.parametrize("observe", [None, "counts", {"larva": "counts", "adult": "counts"}])
def test_a_column_of_names_says_what_was_observed(observe):
    values = STAGES.fit(SPECIES, observe=observe).values
    assert [values["a"], values["d"]] == pytest.approx([0.499354, 0.15221], rel=1e-5)


def test_names_may_be_definitions_and_one_may_be_picked():
    system = sd.Model.parse("S' = -b*S; I' = b*S; total = S + I")._system
    table = {"t": [1, 1, 2, 2], "what": ["I", "Total", "I", "total "], "n": [1, 9, 2, 8]}
    data = observations(system, table)
    assert (data.labels, data.value.tolist()) == (("I", "total"), [1, 2, 9, 8])
    assert observations(system, table, observe="total").value.tolist() == [9, 8]


def test_a_name_that_the_model_lacks_is_refused():
    table = sd.read_table(SPECIES)
    table.loc[3, "Species"] = "pupa"
    with pytest.raises(sd.DataError, match="'pupa' in column 'Species', row 5"):
        STAGES.fit(table)


def test_treatments_may_be_named_like_states():
    system = sd.Model.parse("N' = -a*N; P' = a*N")._system
    table = {"t": [1, 1, 2, 2], "added": ["N", "P", "N", "P"], "N": [4, 3, 2, 1]}
    assert len(observations(system, table)) == 4
    table = {"t": [1, 2, 3], "plot": ["N", "O", "P"], "y": [4, 3, 2]}
    assert len(observations(system, table, observe={"N": "y"})) == 3
