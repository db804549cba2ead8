"""What a compute process holds for its job, and what it does with each message of that job."""

from collections.abc import Callable

from codedinv.protocol.wire.messages import Cancel, EndJob, Message, Operand, Step, Task, TaskFailed
from codedinv.solvers.checkpoints import TaskCancelledError, checkpoint
from codedinv.worker.compute.shares import Shares
from codedinv.worker.compute.workbench import Workbench

NO_TASK = 0
"""In a TaskFailed, the trouble was with an operand, and is for the task that will miss it."""


class Holdings:
    def __init__(self, send: Callable[[Message], None]) -> None:
        self._send = send
        self._workbench, self._shares = Workbench(), Shares()

    def handle(self, message: Message) -> None:
        """Every task gets one answer. A job that changes scheme frees what the other held."""
        try:
            match message:
                case Operand():
                    self._shares = Shares()
                    self._workbench.store(message)
                case Task():
                    checkpoint()
                    self._send(self._workbench.execute(message))
                case Step():
                    checkpoint()
                    self._workbench = Workbench()
                    self._shares.take(message, self._send)
                case Cancel():
                    self._workbench.drop_passing()
                case EndJob():
                    self._workbench, self._shares = Workbench(), Shares()
        except TaskCancelledError:
            self._send(TaskFailed(task_of(message), "cancelled"))
        except MemoryError as error:
            self.refuse(message, str(error) or "a solver could not allocate its work space")

    def refuse(self, message: Message, shortage: str) -> None:
        self._shares = Shares()  # one may be half updated
        self._send(TaskFailed(task_of(message), "memory", f"out of memory: {shortage}"))


def task_of(message: Message) -> int:
    return getattr(message, "task", NO_TASK)
