"""``exp`` and ``log`` in plain arithmetic, which LLVM can vectorise.

numba's cache does not see edits here: delete the ``__pycache__`` folders after one.
"""

from typing import Any

import numpy as np

from skhmtsr._core.jit import helper

f32 = np.float32


@helper
def exp32(x: Any) -> Any:
    """Return ``exp(x)`` for x <= 0 to about six digits; below -60 it stays at ``exp(-60)``."""
    y = max(x, f32(-60.0)) * f32(1.4426950408889634)
    whole = np.floor(y + f32(0.5))
    r = (y - whole) * f32(0.6931471805599453)
    p = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    p = f32(1.0) + r * (f32(1.0) + r * (f32(0.5) + r * (f32(1 / 6) + r * p)))
    return p * np.int32(np.int32(whole + f32(127.0)) << np.int32(23)).view(np.float32)


@helper
def log32(x: Any) -> Any:
    """Return ``log(x)`` for a normal positive number, to about seven digits."""
    bits = f32(x).view(np.int32)
    # Split into a power of two and a mantissa between sqrt(1/2) and sqrt(2).
    power = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(bits - np.int32(power << np.int32(23))).view(np.float32)
    s = (mantissa - f32(1.0)) / (mantissa + f32(1.0))
    q = s * s
    series = f32(2.0) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7)))
    return f32(power) * f32(0.6931471805599453) + s * series


@helper
def exp_wide(x: Any) -> Any:
    """Return ``exp(x)`` for x <= 0 as a double, to about eight digits, down to ``exp(-700)``."""
    y = max(np.float64(x), -700.0) * 1.4426950408889634
    whole = np.floor(y + 0.5)
    r = (y - whole) * 0.6931471805599453
    q = r * r
    p = (1 + r) + q * (0.5 + r / 6) + q * q * ((1 / 24 + r / 120) + q * (1 / 720 + r / 5040))
    return p * np.int64(np.int64(whole + 1023.0) << 52).view(np.float64)
