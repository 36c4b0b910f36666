"""The arithmetic and vector helpers that kernels are built from."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skhmtsr._core import simd as v
from skhmtsr._core.fastmath import exp32, exp_wide, log32


def applied(function, values, fastmath):
    @numba.njit(fastmath=fastmath)
    def loop(values):
        out = np.empty(len(values))
        for i in range(len(values)):
            out[i] = function(values[i])
        return out

    return loop(values)


@pytest.mark.parametrize("fastmath", [False, True])
def test_exp_and_log(fastmath):
    x = np.linspace(-80, 0, 20_001, dtype=np.float32)
    assert_allclose(applied(exp32, x, fastmath), np.exp(np.maximum(x, -60.0)), rtol=1e-5)
    x = np.linspace(-800, 0, 20_001)
    assert_allclose(applied(exp_wide, x, fastmath), np.exp(np.maximum(x, -700)), rtol=2e-8)
    x = np.append(np.logspace(-37, 38, 20_001), np.linspace(0.5, 2, 2001)).astype(np.float32)
    assert_allclose(applied(log32, x, fastmath), np.log(x, dtype=float), rtol=3e-7, atol=2e-7)


def test_vectors_work_at_any_offset_and_touch_eight_values():
    @numba.njit
    def run(values, out, totals):
        a, b = v.load(values, 1), v.load(values, 11)
        v.store(out, 1, v.add(v.multiply(a, b), v.splat(0.5)))
        v.store(out, 11, v.subtract(v.maximum(a, b), v.minimum(a, b)))
        v.add_into(totals, 3, a)
        return v.total(b)

    values = np.random.default_rng(0).normal(size=(2, 10)).astype(np.float32)
    out, totals = np.zeros((2, 10), dtype=np.float32), np.ones(12)
    a, b = values[:, 1:9]
    assert run(values, out, totals) == pytest.approx(b.sum(), abs=1e-5)
    assert_allclose(out, np.pad([a * b + 0.5, abs(a - b)], [(0, 0), (1, 1)]), atol=1e-6)
    assert_array_equal(totals, 1 + np.pad(a.astype(float), (3, 1)))
