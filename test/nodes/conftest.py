import signal
from contextlib import closing

import pytest

# A shell's background job ignores SIGINT, and the processes of the tests would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def rig(tmp_path):
    from support.processes import give_way
    from support.ros import Rig

    give_way()
    with closing(Rig(tmp_path)) as rig:
        yield rig
