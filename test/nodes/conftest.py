import signal
from contextlib import closing

import pytest

# A shell's background job ignores SIGINT, and the processes of the tests would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def stall_watch():
    from support.stalls import StallWatch

    return StallWatch()


@pytest.fixture
def rig(tmp_path, request, stall_watch):
    from support.processes import give_way
    from support.ros import Rig

    # pytest calls `obj` as the test.
    request.node.obj = stall_watch.guard(request.node.obj)
    give_way()
    with closing(Rig(tmp_path)) as rig:
        yield rig
