import pytest

import symdyn as sd
from symdyn.engines.jitcdde.code import compiles


@pytest.fixture(params=["kernel", "scipy", "jitcdde"])
def engine(request):
    delayed = sd.Model.parse("x' = -x(t - tau); x(0) = 1; real: x")
    if request.param == "jitcdde" and not compiles(delayed._system):
        pytest.skip("needs a C compiler")
    return request.param
