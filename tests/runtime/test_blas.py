import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import clipdenoise
from benchmarks.data import SAMPLES
from clipdenoise.runtime.blas import one_blas_thread

pytestmark = pytest.mark.skipif(not threadpool_info(), reason="this BLAS has no threads to set")


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_the_callers_blas_threads_do_not_change_a_result():
    frame, results = clipdenoise.read(SAMPLES / "lamp.dng"), []
    for threads in (1, 3):
        with threadpool_limits(threads, "blas"):
            results.append(
                (clipdenoise.estimate(frame).to_dict(), clipdenoise.declip(clipdenoise.denoise(frame)).data)
            )
    np.testing.assert_equal(*results)


def test_the_limit_lasts_until_the_last_of_overlapping_calls_ends():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in blas_threads()
        second.__exit__(None, None, None)
        assert blas_threads() == {2}
