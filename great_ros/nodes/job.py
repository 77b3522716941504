"""What a shell or a launcher does to this process, short of asking it to end."""

import os
import signal


def is_under_nohup() -> bool:
    return signal.getsignal(signal.SIGHUP) == signal.SIG_IGN


class Job:
    """Notices a Ctrl-Z and the end of the parent process, so that a robot can be stopped first.

    SIGTERM to `ros2 launch` or `ros2 run` ends only that wrapper, and no signal reaches the node.
    """

    def __init__(self) -> None:
        self._parent = os.getppid()
        self.must_suspend = False

    def defer_ctrl_z(self) -> None:
        """From now on, Ctrl-Z only sets `must_suspend`."""
        signal.signal(signal.SIGTSTP, self._on_signal)
        signal.signal(signal.SIGCONT, self._on_signal)

    @property
    def is_orphan(self) -> bool:
        return os.getppid() != self._parent

    def objection(self) -> str:
        """Why the robot must not be moved now; empty if all is well."""
        if self.is_orphan:
            return "the parent process has ended"
        return "the process is being suspended (Ctrl-Z)" if self.must_suspend else ""

    def accept_new_parent(self) -> None:
        self._parent = os.getppid()

    def suspend(self) -> None:
        """Do what Ctrl-Z asked for. This returns when the job is resumed."""
        self.must_suspend = False
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTSTP)
        self.defer_ctrl_z()

    def _on_signal(self, number: int, _: object) -> None:
        # A quick `fg` sends SIGCONT before the process has stopped; nobody would resume it later.
        self.must_suspend = number == signal.SIGTSTP
