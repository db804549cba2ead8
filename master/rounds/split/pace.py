"""When a share is too slow to count on. It keeps its place, but its row may be dealt again."""

from collections import defaultdict, deque
from statistics import median

from codedinv.master.records.roster import QUIET_AFTER_S

_SLOW_FACTOR = 3.0  # a worker with a second share is twice as slow, so less would not pay
_RECENT_STEPS = 16
_LAG_MAX_S = 2 * QUIET_AFTER_S  # so that a share which has recovered is soon trusted again


class Pace:
    def __init__(self, shares: int) -> None:
        self._recent: deque[float] = deque(maxlen=_RECENT_STEPS * shares)
        self._longest_recent_s = 0.0
        self._seconds_at: dict[int, list[float]] = defaultdict(list)
        self._lag_s: dict[int, float] = defaultdict(float)

    def note_step(
        self,
        share: int,
        position: int,
        seconds: float,
        busy_s: float,
        *,
        leading: bool,
        crowding: int = 1,
    ) -> None:
        """`seconds` is how long the master waited, and `busy_s` how long the worker computed."""
        others = self._seconds_at[position]
        # The first to get here counts even if it was overdue: then the step is long for everybody.
        if leading or not others:
            self._recent.append(seconds)
            self._longest_recent_s = max(self._recent)
        # A share on standby yields its core, so being slow there is not held against it.
        if others and (leading or self._lag_s[share] > QUIET_AFTER_S):
            lag_s = self._lag_s[share] + seconds / crowding - _SLOW_FACTOR * median(others)
            self._lag_s[share] = min(max(0.0, lag_s), _LAG_MAX_S)
        # A worker answers before it updates the rest. With a little time in hand it answers at
        # once, and would make one that is only a little slower seem to crawl.
        others.append(max(seconds, busy_s))

    def is_overdue(self, share: int, waited_s: float) -> bool:
        """For one step far longer than any recent one, or many that others did far sooner."""
        stuck = waited_s > QUIET_AFTER_S + _SLOW_FACTOR * self._longest_recent_s
        return stuck or self._lag_s[share] > QUIET_AFTER_S
