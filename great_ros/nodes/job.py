"""What a shell or a launcher does to this process, short of asking it to end."""

import os
import signal

# Ctrl-Z, and a job in the background that reads from its terminal or writes to it.
SUSPENDING = (signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU)


def is_under_nohup() -> bool:
    return signal.getsignal(signal.SIGHUP) == signal.SIG_IGN


class Job:
    """Notices a suspension and the end of the parent process, so that a robot can be stopped first.

    SIGTERM to `ros2 launch` or `ros2 run` ends only that wrapper, and no signal reaches the node.
    """

    def __init__(self) -> None:
        self._parent = os.getppid()
        # The signal that has asked for a suspension, if one is due.
        self._suspending: signal.Signals | None = None

    def defer_suspension(self) -> None:
        """From now on, a signal that would suspend the process only sets `must_suspend`."""
        for number in (*SUSPENDING, signal.SIGCONT):
            signal.signal(number, self._on_signal)

    def allow_suspension(self) -> None:
        for number in SUSPENDING:
            signal.signal(number, signal.SIG_DFL)

    @property
    def must_suspend(self) -> bool:
        return self._suspending is not None

    @property
    def is_orphan(self) -> bool:
        return os.getppid() != self._parent

    def objection(self) -> str:
        """Why the robot must not be moved now; empty if all is well."""
        if self.is_orphan:
            return "the parent process has ended"
        if number := self._suspending:
            return f"the process is being suspended ({number.name})"
        return ""

    def accept_new_parent(self) -> None:
        self._parent = os.getppid()

    def suspend(self) -> None:
        """Do what the signal asked for. This returns when the job is resumed."""
        number, self._suspending = self._suspending, None
        if number:
            self.allow_suspension()
            signal.raise_signal(number)
            self.defer_suspension()

    def _on_signal(self, number: int, _: object) -> None:
        # A quick `fg` sends SIGCONT before the process has stopped; nobody would resume it later.
        self._suspending = None if number == signal.SIGCONT else signal.Signals(number)
