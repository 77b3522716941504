"""Studies and benchmarks. Run each from the checkout as `python -m benchmarks.NAME`."""

from great_ros.threads import use_one_blas_thread

use_one_blas_thread()
