from queue import Queue

from great_ros import heartbeat


def test_quick_work_shows_nothing():
    shown = []
    with heartbeat.heartbeat("fitting", shown.append, every=0.01) as name_step:
        name_step("the elements")
    assert shown == []


def test_long_work_shows_its_present_step_again_and_again(monkeypatch):
    monkeypatch.setattr(heartbeat, "FIRST_BEAT", 0)
    shown = Queue()
    with heartbeat.heartbeat("fitting", shown.put, every=0.01) as name_step:
        assert shown.get(timeout=60).startswith("fitting, ")
        name_step("the elements")
        while not shown.get(timeout=60).endswith(" s so far: the elements"):
            pass
