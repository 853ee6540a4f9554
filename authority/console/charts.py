"""The dashboard's figures, from the counters alone, laid out for inline SVG."""

from collections import Counter as Tally
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from django.db.models import F, Sum

from authority.models import Counter
from authority.node import LocalAuthority
from vpki.period import DAY, to_datetime

# The plot inside the SVG's view box, which templates/console/chart.html sets.
_LEFT, _WIDTH, _BOTTOM, _HEIGHT = 46, 440, 128, 120
_REFUSED = "refused:"


@dataclass(frozen=True, slots=True)
class Span:
    label: str
    step: int
    steps: int
    unit: str
    tick: int  # seconds between the labels of the time axis
    tick_format: str


SPANS = {
    "hour": Span("hour", 60, 60, "minute", 600, "%H:%M"),
    "day": Span("24 hours", 1800, 48, "half hour", 4 * 3600, "%H:%M"),
    "week": Span("7 days", 3 * 3600, 56, "3 hours", DAY, "%a %d"),
    "month": Span("30 days", DAY, 30, "day", 5 * DAY, "%d %b"),
}


@dataclass(frozen=True, slots=True)
class Bar:
    x: str
    y: str
    width: str
    height: str
    label: str


@dataclass(frozen=True, slots=True)
class Chart:
    name: str
    title: str
    total: int
    bars: list[Bar]
    levels: list[tuple[float, str]]
    ticks: list[tuple[float, str]]


class Figures:
    def __init__(self, authorities: Sequence[LocalAuthority], span: Span, now: int) -> None:
        self._span = span
        self._start = (now // span.step - span.steps + 1) * span.step
        self._series: dict[str, Tally[int]] = defaultdict(Tally)
        rows = (
            Counter.objects.filter(authority_id__in=[local.pk for local in authorities])
            .filter(minute__gte=self._start, minute__lte=now)
            .annotate(step=(F("minute") - self._start) / span.step)
            .values_list("name", "step")
            .annotate(total=Sum("value"))
        )
        for name, step, total in rows:
            self._series[name][step] = int(total)

    def chart(self, name: str, title: str) -> Chart:
        span, values = self._span, self._series[name]
        top, width = _round_up(max(values.values(), default=0)), _WIDTH / span.steps
        times = [self._start + step * span.step for step in range(span.steps)]
        bars = []
        for step, value in sorted((+values).items()):
            height = max(1.5, _HEIGHT * value / top)
            label = f"{value:,} from {to_datetime(times[step]):%d %b %H:%M} UTC"
            x, y = _LEFT + step * width, _BOTTOM - height
            bars.append(Bar(f"{x:.1f}", f"{y:.1f}", f"{width * 0.8:.1f}", f"{height:.1f}", label))
        levels = [(_BOTTOM - _HEIGHT * half / 2, _short(top * half // 2)) for half in range(3)]
        ticks = [
            (_LEFT + (step + 0.4) * width, f"{to_datetime(time):{span.tick_format}}")
            for step, time in enumerate(times)
            if time % span.tick == 0
        ]
        return Chart(name, title, values.total(), bars, levels, ticks)

    def total(self, name: str) -> int:
        return self._series[name].total()

    def refusals(self) -> list[tuple[str, int]]:
        """Each cause with its count, the commonest first."""
        totals = {
            name.removeprefix(_REFUSED): values.total()
            for name, values in self._series.items()
            if name.startswith(_REFUSED)
        }
        return Tally(totals).most_common()


def _round_up(value: int) -> int:
    """To an even number that reads well on an axis."""
    tops = (digit * 10**power for power in count() for digit in (2, 4, 6, 8, 10))
    return int(next(top for top in tops if top >= value))


def _short(value: int) -> str:
    for size, suffix in ((10**9, "G"), (10**6, "M"), (10**3, "k")):
        if value >= size:
            return f"{value / size:g}{suffix}"
    return str(value)
