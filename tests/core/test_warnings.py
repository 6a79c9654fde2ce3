import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from symdyn.core.errors import SymdynWarning, as_errors, collected_warnings, silenced, warn


def test_blocks_that_overlap_in_threads_leave_the_filters_as_they_were():
    entered, release = [[threading.Event(), threading.Event()] for _ in range(2)]

    def block(index):
        with silenced(Warning, SymdynWarning):
            entered[index].set()
            release[index].wait()
            warnings.warn("hidden", RuntimeWarning, stacklevel=1)
            warn("hidden")

    with warnings.catch_warnings(record=True) as shown, ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        blocks = [(pool.submit(block, index), entered[index].wait())[0] for index in range(2)]
        warnings.warn("theirs", RuntimeWarning, stacklevel=1)
        warn("ours")
        for index in range(2):  # the first to begin is the first to end
            release[index].set()
            blocks[index].result()
        assert warnings.filters == before
    assert [str(x.message) for x in shown] == ["theirs", "ours"]


def test_the_innermost_block_decides_and_ours_must_be_named():
    with collected_warnings() as messages:
        with silenced(UserWarning):
            warn("kept")
        with silenced(SymdynWarning):
            warn("dropped")
        with as_errors(RuntimeWarning), pytest.raises(RuntimeWarning):
            warnings.warn("raised", RuntimeWarning, stacklevel=1)
    assert messages == ["kept"]
