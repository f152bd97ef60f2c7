"""A patient's forces and ranges over time. Only one joint, kind and position is ever compared."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from mmtbox.core.dates import Moment
from mmtbox.core.errors import append_if
from mmtbox.core.muscle_tests import MuscleTest
from mmtbox.core.settings import SIDES
from mmtbox.signals.force import DETECTABLE_SHARE
from mmtbox.signals.joint_angle import DETECTABLE_DEG
from mmtbox.tasks.measure.joints import JOINTS
from mmtbox.tasks.measure.results import KINDS, PUSHES, Series, Trial, in_units, series_of
from mmtlab.archive.archive import CorrectedExam
from mmtlab.pages.charts import COLOURS, Chart, DateAxis, legend_above


@dataclass(frozen=True)
class Reading:
    key: str  # its exam's
    when: Moment
    side: str
    series: Series

    @property
    def best(self) -> float:
        return self.series.values[0]


@dataclass(frozen=True)
class Change:
    since: Moment
    gained: int
    words: str
    is_detectable: bool


@dataclass
class Measure:
    """One kind of trial of one joint in one position."""

    test: str
    kind: str
    position: str
    readings: list[Reading] = field(default_factory=list)

    @property
    def joint(self) -> str:
        return MuscleTest(name=self.test).title

    @property
    def name(self) -> str:
        return f"{self.kind} {'test' if self.kind in PUSHES else 'range'}"

    @property
    def title(self) -> str:
        return f"{self.name}, {self.position}"

    def latest(self) -> dict[str, Reading]:
        return {side: each for side in SIDES for each in self.readings if each.side == side}

    def since(self, side: str) -> list[Change]:
        """Compares the latest with the one before and with the first. Says which change is beyond error."""
        *earlier, now = (each for each in self.readings if each.side == side)
        changes = []
        for before in earlier[1:][-1:] + earlier[:1]:
            gained = round(now.best) - round(before.best)
            error = DETECTABLE_SHARE * before.best if self.kind in PUSHES else DETECTABLE_DEG
            words = f"{'up' if gained > 0 else 'down'} {in_units(abs(gained), self.kind)}"
            changes.append(Change(before.when, gained, words if gained else "the same", abs(gained) > error))
        return changes

    def share_of_other_side(self, side: str) -> float | None:
        """Of the weaker side's force."""
        bests = {each.side: each.best for each in self.latest().values()}
        is_weaker = self.kind in PUSHES and bests[side] < max(bests.values())
        return bests[side] / max(bests.values()) if is_weaker else None

    def chart(self) -> Chart:
        timeline, is_force = DateAxis([each.when for each in self.readings]), self.kind in PUSHES
        error = f"{DETECTABLE_SHARE:.0%}" if is_force else f"{DETECTABLE_DEG:g}°"
        caption = f"Each exam's best trial. A change of up to {error} may be error."
        unit = "Newtons" if is_force else "Degrees of arc"
        with timeline.chart(f"{self.joint}: {self.title}", caption, unit) as (axes, chart):
            for side, colour in zip(SIDES, COLOURS, strict=False):
                placed = zip(timeline.places, self.readings, strict=True)
                if own := [(place, each.best) for place, each in placed if each.side == side]:
                    axes.plot(*zip(*own, strict=True), "o-", color=colour, label=side)
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            legend_above(axes)
        return chart


class MeasureHistory:
    """A patient's measures, from the shoulder down."""

    detectable = f"over {DETECTABLE_DEG:g}° or over {DETECTABLE_SHARE:.0%} of the force"

    def __init__(self) -> None:
        self._readings: dict[tuple[str, str, str], list[Reading]] = defaultdict(list)

    def add(self, corrected: CorrectedExam) -> None:
        exam = corrected.exam
        for kind, series in series_of([each for each in exam.results if isinstance(each, Trial)]).items():
            self._readings[str(exam.test), kind, exam.position].append(
                Reading(corrected.filed.key, exam.when, exam.side, series)
            )

    def measures(self) -> list[Measure]:
        order = list(dict.fromkeys([*JOINTS, *(test for test, *_ in self._readings)]))
        measures = (Measure(*key, readings) for key, readings in self._readings.items())
        return sorted(measures, key=lambda each: (order.index(each.test), KINDS.index(each.kind)))

    def charts(self) -> list[Chart]:
        return [each.chart() for each in self.measures() if len(each.readings) > len(each.latest())]

    def text_lines(self) -> Iterator[str]:
        for measure in self.measures():
            for side, reading in measure.latest().items():
                line = f"{reading.when} {measure.joint}, {side}, {measure.position}: {reading.series}"
                share = measure.share_of_other_side(side)
                line = append_if(line, f", {share or 0:.0%} of the other side", share)
                yield "".join(
                    [f"{line}.", *(f" Since {each.since}: {each.words}." for each in measure.since(side))]
                )
