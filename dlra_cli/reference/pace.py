"""Telling early on that a reference will take long."""

from collections import deque
from collections.abc import Callable

from dlra_cli.errors import Notice
from dlra_cli.kernels.compiled import working_clock
from dlra_cli.stepping.state import Progress

Report = Callable[[Progress | Notice], None]

_WATCH_SECONDS = 3.0
_LONG_SECONDS = 120.0
_REPORT_SECONDS = 0.2


class Pace:
    """Passes progress on a few times a second, and warns once if the end is far off."""

    def __init__(self, report: Report, remedy: str) -> None:
        self._report, self._remedy = report, remedy
        self._started = working_clock()
        self._recent = deque([(self._started, 0.0)])
        self._has_warned = False

    def __call__(self, progress: Progress) -> None:
        now, recent = working_clock(), self._recent
        if now < recent[-1][0] + _REPORT_SECONDS:
            return
        self._report(progress)
        recent.append((now, progress.fraction))
        # Only the later half counts, since steps that are chosen begin small.
        while len(recent) > 2 and recent[1][0] < (self._started + now) / 2:
            recent.popleft()
        then, fraction = recent[0]
        gain = progress.fraction - fraction
        if not self._has_warned and now > self._started + _WATCH_SECONDS and gain > 0:
            left = (1 - progress.fraction) * (now - then) / gain
            if left > _LONG_SECONDS:
                self._has_warned = True
                text = f"at this rate the reference will take about {_duration(left)} more"
                self._report(Notice(f"{text}; to be quicker, {self._remedy}"))


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"
