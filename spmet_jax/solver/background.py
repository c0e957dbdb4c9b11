"""Work on other threads, which is how two programs compile at once."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import jax


@contextlib.contextmanager
def in_background(*jobs: Callable[[], object], threads: int = 1) -> Iterator[list[Future[object]]]:
    """Run the jobs in the caller's precision. The block waits for them, and raises their errors."""
    float64 = jax.dtypes.canonicalize_dtype(float).itemsize == 8

    def run(job: Callable[[], object]) -> object:
        with jax.enable_x64(float64):  # a new thread has only the global setting
            return job()

    with ThreadPoolExecutor(threads) as pool:
        futures = [pool.submit(run, job) for job in jobs]
        yield futures
    for future in futures:
        future.result()
