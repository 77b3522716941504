"""The `great` command."""

from great_ros.threads import use_one_blas_thread

use_one_blas_thread()
