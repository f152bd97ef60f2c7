"""After measuring: the bests beside the other side's and the last visit's, and the next joint."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

from mmtbox.core.live_exam import Records, Subject, other_side
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.measure.joints import JOINTS
from mmtbox.tasks.measure.results import PUSHES, Series, in_units
from mmtbox.tasks.measure.screens import Bests
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest, Menu, Message, Option
from mmtbox.ui.screens import Notice

Visit = tuple[Subject, ...]  # what has been measured since the menus were left
FINISH = Option("Finish", "back to the patients")


def _joint_of(subject: Subject) -> str:
    return f"{subject.side[0].upper()} {JOINTS[str(subject.test)].short}"


def title_of(subject: Subject) -> str:
    return f"{subject.patient}{_joint_of(subject)}"


def _latest_bests(card: Records, subject: Subject, is_of_today: bool) -> dict[str, float]:
    """Gives the latest best of each kind, in the same position. `is_of_today` lets today's exams count."""
    exams = [each for each in card.earlier_exams(subject) if each.position == subject.position]
    exams = [each for each in exams if is_of_today or each.days_ago != 0] or exams
    return {kind: best for each in reversed(exams) for kind, best in each.brief.bests}


def _offers(latest: Subject, visit: Visit, listed: tuple[str, ...]) -> list[Subject]:
    """Lists what could come next. The likeliest is first, and the likeliest on the other side is last.

    That is whatever only the other side has had. Failing that it is the next joint in this position.
    """
    names = list(dict.fromkeys([*filter(JOINTS.__contains__, listed), *JOINTS]))
    after = names.index(str(latest.test)) + 1
    following = [
        replace(latest, test=name, position=latest.position if latest.position in each else each[0])
        for name in names[after:] + names[:after]
        if (each := JOINTS[name].positions)
    ]
    following.sort(key=lambda each: each.position != latest.position)
    owed = [each for each in dict.fromkeys(map(other_side, visit)) if each not in visit]
    here = [each for each in owed if each.side == latest.side]
    there = [each for each in owed if each not in here] or [other_side(latest)]
    is_round_done = bool(listed) and all(each in visit for each in following if each.test in listed)
    likely = here or (there if is_round_done and there[0] not in visit else [])
    offers = [*likely, *sorted(following, key=lambda each: each in visit), there[0]]
    return list(dict.fromkeys(offers))


class BestsDialog(Message):
    """Shows the bests. OK begins the joint that the screen names, and an arrow offers the others."""

    def __init__(
        self,
        context: Context,
        request: ExamRequest,
        visit: Visit,
        begin: Callable[[Context, ExamRequest, Visit], Dialog],
    ) -> None:
        """Make it before the exam has a result, which would pass for the last visit's."""
        self._nothing = Notice(title_of(request.subject), "No trial", "Nothing counts")
        super().__init__(context, self._nothing, request.home)
        self._request, self._visit, self._begin = request, visit, begin
        self._other = _latest_bests(context.card, other_side(request.subject), is_of_today=True)
        self._last = _latest_bests(context.card, request.subject, is_of_today=False)

    def showing(self, series: Mapping[str, Series]) -> Self:
        subject, self._series = self._request.subject, series
        self._visit += (subject,) * bool(series)
        self.offers = {
            Option(JOINTS[str(each.test)].title, f"{each.side}, {each.position}"): each
            for each in _offers(subject, self._visit, self.context.settings.exam.tests)
        }
        first, *others = self.offers
        is_complete = all(other_side(each) in self._visit for each in self._visit)
        self.menu = Menu([FINISH, first, *others] if is_complete else [first, FINISH, *others])
        self.is_choosing = False
        return self

    def screen(self) -> Screen:
        title, offer = title_of(self._request.subject), self.offers.get(self.menu.chosen)
        if self.is_choosing:
            return self.menu.screen(f"No. {self._request.subject.patient}: measure", "OK")
        keys = ("▲▼", f"OK: {_joint_of(offer)}" if offer else "OK: finish")
        if not self._series:
            return replace(self._nothing, keys=keys)
        return Bests(title, tuple(map(self._row, self._series)), self._notes(), keys)

    def _row(self, kind: str) -> tuple[str, str, str, str]:
        bests = self._series[kind].values[0], self._other.get(kind), self._last.get(kind)
        now, other, last = (in_units(best, kind).replace(" ", "") if best else "-" for best in bests)
        return kind + "!" * self._series[kind].differs, now, other, last

    def _notes(self) -> tuple[str, ...]:
        notes = [f"! {kind}: {each.spread:.0%} apart" for kind, each in self._series.items() if each.differs]
        for kind, each in self._series.items():
            if kind not in PUSHES and each.best.from_deg is not None:
                notes.append(f"{kind} {each.best.in_words}")
        several = {kind: each for kind, each in self._series.items() if len(each.trials) > 1}
        return (*notes, *(f"{kind}: mean {in_units(each.mean, kind)}" for kind, each in several.items()))

    def on_tick(self) -> Dialog:
        """After a long pause the next patient may be in front of the box, so it asks who that is."""
        return self._request.home if self.context.has_paused else self

    def on_press(self, press: Press) -> Dialog:
        offer = self.offers.get(self.menu.chosen)
        if press is not Press.OK:
            self.is_choosing = True
            self.menu.turn(press)
            return self
        if offer is None:
            return self._request.home
        if offer.position != self._request.subject.position and not self.is_choosing:
            self.is_choosing = True  # Only that screen names the position.
            return self
        self.context.card.require_room()
        return self._begin(self.context, ExamRequest(offer, self._request.home), self._visit)
