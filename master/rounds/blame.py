"""One policy for a whole job: when a worker gets no more tasks, and when the job gives up.

Faults are counted by the worker's name, so neither reconnecting nor restarting clears them.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Literal, TypeAlias

from codedinv.master.rounds.contract import RejectedError, UnstableError
from codedinv.protocol.errors import AccuracyError, ClusterError
from codedinv.protocol.wire.messages import TaskFailed

Fault: TypeAlias = Literal[
    "wrong",
    "unstable",
    "unchecked",
    "not_converged",
    "error",
    "memory",
    "crashed",
    "missing",
    "lost",
    "lost_in_company",
]

PATIENCE_S = 5.0
"""How long a stalled job waits for another worker when too few have failed to be believed. It
then gives those that failed one more try, and waits as long again."""


@dataclass(frozen=True)
class Rule:
    tries: int
    """At this many such faults the worker is barred: it gets no more tasks."""
    cleared_by: Literal["next round", "good reply"]
    """A new round asks another question. A good reply shows that the job can get on."""


# fmt: off
RULES: dict[Fault, Rule] = {
    "wrong":         Rule(1, "next round"),  # its reply failed the check
    "unstable":      Rule(1, "next round"),  # the method failed on this matrix, not the worker
    "unchecked":     Rule(1, "next round"),  # the check itself failed
    "not_converged": Rule(1, "next round"),  # the same iteration would fail again
    "error":         Rule(1, "next round"),  # its solver refused the task
    "memory":        Rule(2, "good reply"),  # someone else's job may free some
    "crashed":       Rule(3, "good reply"),  # the next try is on one thread
    "missing":       Rule(4, "good reply"),  # it had lost an operand, which is sent again
    "lost":          Rule(4, "good reply"),  # it disconnected while it had a task
    "lost_in_company": Rule(12, "good reply"),  # the same, but a larger job is the likelier cause
}
# fmt: on


@dataclass(frozen=True)
class Situation:
    stalled: bool
    """Every worker that answers is barred, and no reply is being checked."""
    has_fallback: bool
    """No reply has passed yet, and the plan has a sturdier method to try."""
    workers_answering: int
    workers_known: int
    others_away: bool = False
    """One of the job's workers is not barred, but quiet or gone. It may be back in a moment."""


def fault_of(failure: TaskFailed) -> tuple[Fault, str]:
    """For a complaint that comes with no proof."""
    match failure.complaint:
        case "singular":
            return "wrong", "it calls the matrix singular without proof"
        case "missing" | "cancelled":
            return "missing", "it no longer held the matrix"
    return failure.complaint, failure.detail


class Blame:
    def __init__(self, workers: int, stragglers: int) -> None:
        # More than s workers, and more than one, must fail alike to be believed without proof.
        self._quorum = max(min(2, workers), stragglers + 1)
        # Workers that are replaced under new names would never run out of tries.
        self._casualties_max = 2 * workers + 8
        self._counts: Counter[tuple[str, Fault]] = Counter()
        self._barred: dict[str, tuple[Fault, str]] = {}
        self._casualties: set[str] = set()
        self._stalled_since: float | None = None
        self._asked_again = False

    def is_barred(self, name: str) -> bool:
        return name in self._barred

    def record(self, name: str, fault: Fault, detail: str) -> None:
        self._counts[name, fault] += 1
        if self._counts[name, fault] >= RULES[fault].tries:
            self._barred[name] = (fault, detail)
        if fault == "lost":
            self._casualties.add(name)

    def on_good_reply(self, name: str) -> None:
        self._casualties.clear()
        self.on_headway(name)

    def on_headway(self, name: str) -> None:
        """As good as a reply from this worker: it is further into a long task than ever before."""
        for fault, rule in RULES.items():
            if rule.cleared_by == "good reply":
                del self._counts[name, fault]

    def on_new_round(self) -> None:
        self._stalled_since, self._asked_again = None, False
        for name, (fault, _) in list(self._barred.items()):
            if RULES[fault].cleared_by == "next round":
                del self._barred[name], self._counts[name, fault]

    def reason_to_give_up(self, situation: Situation, now: float) -> Exception | None:
        """
        | Most barred workers       | The job gives up when                                    |
        | ------------------------- | -------------------------------------------------------- |
        | did not converge          | a quorum agrees, or it is stalled and two agree          |
        | were wrong or unstable,   | a quorum agrees, or it is stalled: that costs only time  |
        | and there is a fallback   |                                                          |
        | failed in any other way   | a quorum agrees, it is stalled, and no other is away     |
        | whatever they did         | it has stalled twice for `PATIENCE_S`                    |
        """
        if len(self._casualties) >= self._casualties_max:
            return ClusterError(
                f"{len(self._casualties)} workers were lost without one reply between them, so "
                "the job may be what kills them; see their logs"
            )
        if not self._barred:
            return None
        fault, agreeing = Counter(fault for fault, _ in self._barred.values()).most_common(1)[0]
        believed, stalled = agreeing >= self._quorum, situation.stalled
        if fault == "not_converged":
            settled = believed or (stalled and agreeing >= min(2, situation.workers_known))
        elif fault in ("wrong", "unstable") and situation.has_fallback:
            settled = believed or stalled
        else:
            settled = believed and stalled and not situation.others_away
        return self._failure(fault) if settled or self._out_of_patience(situation, now) else None

    def _out_of_patience(self, situation: Situation, now: float) -> bool:
        if not situation.stalled:
            self._stalled_since = None
        elif self._stalled_since is None:
            self._stalled_since = now
        elif now - self._stalled_since >= PATIENCE_S and situation.workers_answering:
            if self._asked_again:
                return True
            self._barred, self._stalled_since, self._asked_again = {}, None, True
        return False

    def _failure(self, fault: Fault) -> Exception:
        name, detail = next((n, d) for n, (found, d) in self._barred.items() if found == fault)
        times = self._counts[name, fault]
        match fault:
            case "not_converged":
                return AccuracyError(
                    f"the iteration did not converge: it reached {detail}; try the solver direct, "
                    "which also tells if the matrix is singular, or a larger rtol or more "
                    "iterations"
                )
            case "unstable":
                return UnstableError(
                    "elimination is unstable on this matrix, whose entries grow too much; "
                    "as a dense matrix, or with pinv, it gets a stable method"
                )
            case "unchecked":
                return ClusterError(f"internal error in the master: {detail}")
            case "wrong" | "error":
                kind = RejectedError if fault == "wrong" else ClusterError
                return kind(f"no worker could give a right reply: {name}: {detail}")
            case "memory":
                return ClusterError(f"no worker has room: {name} is {detail}", cause="memory")
            case "lost" | "lost_in_company":
                return ClusterError(
                    f"the job keeps losing its workers: {name} disconnected {times} times before "
                    "it could reply, so the job may be what kills it; see its log"
                )
        return ClusterError(f"no worker can finish a task: {name} failed {times} times; {detail}")
