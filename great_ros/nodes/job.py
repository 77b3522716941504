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
        self._must_suspend = False

    def defer_ctrl_z(self) -> None:
        """From now on, Ctrl-Z suspends the process only in `comply`."""
        signal.signal(signal.SIGTSTP, self._on_signal)
        signal.signal(signal.SIGCONT, self._on_signal)

    def objection(self) -> str:
        """Why the robot must not be moved now; empty if all is well."""
        if os.getppid() != self._parent:
            return "the parent process has ended"
        return "the process is being suspended (Ctrl-Z)" if self._must_suspend else ""

    @property
    def must_exit(self) -> bool:
        """Nobody could stop an orphan with Ctrl-C, so it stays only if nohup says so."""
        return os.getppid() != self._parent and not is_under_nohup()

    def comply(self) -> None:
        """Call once the robot is at rest. After a Ctrl-Z, this returns when the job is resumed."""
        if is_under_nohup():
            self._parent = os.getppid()
        if self._must_suspend:
            self._must_suspend = False
            signal.signal(signal.SIGTSTP, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTSTP)
            self.defer_ctrl_z()

    def _on_signal(self, number: int, _: object) -> None:
        # A quick `fg` sends SIGCONT before the process has stopped; nobody would resume it later.
        self._must_suspend = number == signal.SIGTSTP
