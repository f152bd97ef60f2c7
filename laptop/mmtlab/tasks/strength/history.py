"""A patient's muscle tests in brief."""

from datetime import timedelta

from mmtbox.core.dates import Moment
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION, SIDES
from mmtbox.tasks.strength.muscle_tests import SAFE_TESTS, TESTS, MuscleTest
from mmtbox.tasks.strength.scale import DETECTABLE_SHARE, change_in_words, safe_score
from mmtlab.archive.archive import CorrectedExam
from mmtlab.pages.charts import Chart
from mmtlab.tasks.strength.trends import trends
from mmtlab.tasks.strength.visits import DETECTABLE_DEG, Change, Visit, changes, visit_of

FOLLOW_UP_WITHIN = timedelta(minutes=30)  # time enough to turn a patient on to their side


class StrengthHistory:
    """Tests are never mixed."""

    detectable = f"a whole grade, over {DETECTABLE_DEG:g}° or over {DETECTABLE_SHARE:.0%} of the force"

    def __init__(self) -> None:
        self.of_test: dict[str, MuscleHistory] = {}

    def add(self, corrected: CorrectedExam) -> None:
        test = corrected.exam.test or SHOULDER_FLEXION
        self.of_test.setdefault(test, MuscleHistory(test)).visits.append(visit_of(corrected))

    def tests(self) -> list["MuscleHistory"]:
        """From the shoulder down."""
        return [self.of_test[name] for name in {**TESTS, **self.of_test} if name in self.of_test]

    def graded_tests(self) -> list["MuscleHistory"]:
        return [history for history in self.tests() if history.latest()]

    def safe(self) -> dict[str, tuple[Moment, str]]:
        """For each side, the latest day that has both of its tests, and the score."""
        scores = {}
        for side in SIDES:
            first, second = (
                {visit.when.day: visit for visit in self.of_test.get(test, MuscleHistory(test)).graded(side)}
                for test in SAFE_TESTS
            )
            for day in (day for day in first if day in second):
                both = (first[day], second[day])
                when = min((visit.when for visit in both), key=lambda each: each.is_trusted)
                scores[side] = (when, safe_score((str(visit.label), visit.at_least) for visit in both))
        return scores


class MuscleHistory:
    """Of one test."""

    def __init__(self, test: str) -> None:
        row = TESTS.get(test) or MuscleTest(name=test)
        self.title, self.anatomy, self._gravity_eliminated = row.title, row.anatomy, row.gravity_eliminated
        self.visits: list[Visit] = []

    def graded(self, side: str) -> list[Visit]:
        """This side's graded exams. A test and its follow-up count once, with the higher of their grades."""
        kept: list[Visit] = []
        for visit in (visit for visit in self.visits if visit.side == side and visit.label):
            if kept and self._is_follow_up(visit, kept[-1]):
                kept[-1] = max(visit, kept[-1], key=lambda each: each.value)
            else:
                kept.append(visit)
        return kept

    def _is_follow_up(self, visit: Visit, before: Visit) -> bool:
        """Whether a limb that fell short against gravity was tried straight away with gravity eliminated."""
        now, then = visit.listing, before.listing
        fell_short = before.position not in (self._gravity_eliminated, BY_EYE) and before.value < 3
        is_next = (now.box, now.run, now.name.number) == (then.box, then.run, then.name.number + 1)
        is_soon = bool(now.started and then.started and abs(now.started - then.started) <= FOLLOW_UP_WITHIN)
        return visit.position == self._gravity_eliminated and fell_short and is_next and is_soon

    def latest(self) -> dict[str, Visit]:
        return {side: graded[-1] for side in SIDES if (graded := self.graded(side))}

    def withheld(self, side: str) -> Visit | None:
        """This side's latest exam, if that gave no grade."""
        last = next((visit for visit in reversed(self.visits) if visit.side == side), None)
        return last if last and not last.label else None

    def since(self, side: str) -> list[tuple[Moment, list[Change]]]:
        """The latest grade against the one before it, and then against the first; none if it is the first."""
        *earlier, now = self.graded(side)
        return [(before.when, changes(now, before)) for before in earlier[1:][-1:] + earlier[:1]]

    def forces(self, side: str) -> list[Visit]:
        """In the position of the latest."""
        pushed = [visit for visit in self.visits if visit.side == side and visit.force_n]
        return [visit for visit in pushed if visit.position == pushed[-1].position]

    def force_in_words(self, side: str) -> str:
        """The latest, against the other side's latest and this side's first."""
        (other_side,) = set(SIDES) - {side}
        own, other = self.forces(side), self.forces(other_side)
        now_n = own[-1].force_n or 0.0
        parts = [f"{now_n:.0f} N"]
        if own[-1].torque_nm:
            parts.append(f"{own[-1].torque_nm:.1f} N·m")
        if other and other[-1].force_n and other[-1].position == own[-1].position:
            parts.append(f"{now_n / other[-1].force_n:.0%} of the other side")
        if len(own) > 1:
            parts.append(f"against the first: {change_in_words(now_n, own[0].force_n or 0.0)}")
        return ", ".join(parts)

    def charts(self) -> list[Chart]:
        return trends([visit for visit in self.visits if visit.label])
