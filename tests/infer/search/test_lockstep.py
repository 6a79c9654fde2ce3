import numpy as np
import pandas as pd
import pytest

from tests.infer.cases import LOGISTIC, logistic


@pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
@pytest.mark.parametrize(
    ("noise", "engine"), [("normal", "exact"), ("negbin", "kernel"), ("ar1", "kernel")]
)
def test_a_curve_ends_exactly_as_it_would_alone(noise, engine):
    rng, frames = np.random.default_rng(0), []
    for well, (K, r, count) in enumerate(
        [(90, 1, 14), (50, 0.6, 14), (80, 0.1, 14), (7e4, 2, 14), (60, 1, 9), (70, 0.8, 14)]
    ):
        t = np.arange(float(count))
        frames.append(pd.DataFrame({"well": well, "t": t, "N": rng.poisson(logistic(t, K, r, 5))}))
    table = LOGISTIC.fit_each(pd.concat(frames), "well", noise=noise, engine=engine)
    for frame, (_, row) in zip(frames, table.iterrows(), strict=True):
        alone = LOGISTIC.fit(frame[["t", "N"]], noise=noise, engine=engine)
        assert {name: row[name] for name in alone.values} == dict(alone.values)
