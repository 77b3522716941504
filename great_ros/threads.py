"""Thread limits for the executables."""

import os


def use_one_blas_thread() -> None:
    """Call before numpy loads. On matrices this small, more threads only add latency."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[name] = "1"
