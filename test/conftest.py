"""Every DDS process of the tests stays on loopback, and every property test is seeded."""

from hypothesis import settings

from great_ros.loopback import use_loopback
from great_ros.threads import use_one_blas_thread

use_one_blas_thread()
use_loopback()

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
