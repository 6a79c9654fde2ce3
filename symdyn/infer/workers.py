"""Running independent tasks here, on a user's executor or Dask client, or on local processes."""

import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, as_completed, wait
from contextlib import closing, contextmanager
from typing import Any, Protocol, TypeVar

from symdyn.core.errors import FitError, warn
from symdyn.engines.machine.child_process import can_start_python

Task = TypeVar("Task")
Result = TypeVar("Result")

_QUIET_SECONDS = 1.0
_QUEUED = 3  # tasks for each worker, so that none idles while this process is busy with its own
_LOST = "The executor lost a worker, so the remaining tasks are run in this process."
_IDLE_SECONDS = 20  # after which a worker whose parent was killed goes too
_MOST_PROCESSES = 60 if sys.platform == "win32" else sys.maxsize  # that Windows can wait for
_THREAD_COUNTS = "SYMDYN_CORES OMP_NUM_THREADS OPENBLAS_NUM_THREADS VECLIB_MAXIMUM_THREADS"
_ONE_CORE = dict.fromkeys(_THREAD_COUNTS.split(), "1")


class Bar(Protocol):
    def update(self, n: int = 1) -> Any: ...


class _NoBar:
    def update(self, n: int = 1) -> None:
        """Nobody is watching."""


@contextmanager
def progress(total: int, label: str) -> Iterator[Bar]:
    """A bar that appears once work has taken a second, on a terminal or in a notebook only."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if total < 2 or not label or not (terminal or hasattr(shell, "kernel")):
        yield _NoBar()
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, delay=_QUIET_SECONDS, leave=False) as bar:
        yield bar


def run_tasks(
    function: Callable[[Task], Result], tasks: Iterable[Task], executor: Any = None, label: str = ""
) -> list[Result]:
    """The results, in the order of the tasks."""
    listed, results = list(tasks), {}
    with progress(len(listed), label) as bar, closing(finished(function, listed, executor)) as done:
        for index, result in done:
            results[index] = result
            bar.update(1)
    return [results[index] for index in range(len(listed))]


def finished(function: Callable[[Task], Result], tasks: list[Task], executor: Any) -> Any:
    """A generator of (index, result) as tasks finish. Closing it cancels those that wait."""
    left = dict(enumerate(tasks))
    if executor is not None:
        pool, futures = _as_executor(executor), {}
        try:
            for index, task in left.items():
                futures[pool.submit(function, task)] = index
            for future in as_completed(futures):
                yield futures[future], future.result()
                del left[futures.pop(future)]
        except BrokenExecutor:
            warn(_LOST)
        finally:
            for future in futures:
                future.cancel()
    for index, task in left.items():
        yield index, function(task)


def _as_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # Dask, which itself reruns the tasks of a lost worker
        return executor.get_executor(pure=False)  # type: ignore[no-any-return]
    if not hasattr(executor, "submit"):
        raise FitError(
            f"executor= takes a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    return executor  # type: ignore[no-any-return]


def finished_here(function: Callable[[Task], Result], tasks: list[Task], cores: int) -> Any:
    """Like `finished`, on local cores. This process is one of the workers, and needs no start."""
    if not can_start_python():
        yield from finished(function, tasks, None)
        return
    cores = min(cores, _MOST_PROCESSES)
    waiting, futures = deque(enumerate(tasks)), dict[Any, tuple[int, Task]]()
    try:
        with _local_processes(cores - 1) as pool:
            while waiting or futures:
                while len(waiting) > 1 and len(futures) < _QUEUED * (cores - 1):
                    with _starting():
                        future = pool.submit(function, waiting[0][1])
                    futures[future] = waiting.popleft()
                if waiting:
                    index, task = waiting.popleft()
                    yield index, function(task)
                for future in wait(futures, 0 if waiting else None, FIRST_COMPLETED).done:
                    yield futures[future][0], future.result()
                    del futures[future]
    except BrokenExecutor:
        warn(_LOST)
    for index, task in (*futures.values(), *waiting):
        yield index, function(task)


@contextmanager
def _local_processes(count: int) -> Iterator[Executor]:
    """Workers that need no `__main__` guard, and are gone on leaving, even by Ctrl-C."""
    from loky import ProcessPoolExecutor

    with _starting():
        pool = ProcessPoolExecutor(
            count, timeout=_IDLE_SECONDS, initializer=_leave_interrupts_to_parent, env=_ONE_CORE
        )
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


@contextmanager
def _starting() -> Iterator[None]:
    """A sandbox may refuse new processes, or the semaphores between them."""
    try:
        yield
    except (OSError, NotImplementedError) as error:
        raise BrokenExecutor from error


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
