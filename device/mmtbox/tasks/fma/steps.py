"""The Fugl-Meyer task: for each item ask, record, propose, and take the therapist's score."""

from dataclasses import replace
from enum import Enum, auto

from mmtbox.core.examination import Examination
from mmtbox.core.streams import END, FOREARM_IMU, START, Block, Gap, Mark
from mmtbox.core.words import marked
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.table import fitted
from mmtbox.tasks.fma.actions import LONGEST_S
from mmtbox.tasks.fma.model import models_by_item
from mmtbox.tasks.fma.results import Item, reflexes_forfeit, scores_of
from mmtbox.tasks.fma.scale import NORMAL_REFLEXES, PARTS, QUESTIONS, STAGE_NAMES, STREAMS
from mmtbox.tasks.fma.scorer import Scorer
from mmtbox.tasks.fma.screens import Request, Totals, title_of
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import SKIP, Context, Examining, Message, Opening, Step, dialled
from mmtbox.ui.screens import Choice, Notice, fault_notice

BY_EYE, PREVIOUS, PAUSE, FINISH, CANCEL, REPEAT = "By eye", "Previous", "Pause", "Finish", "Cancel", "Repeat"
MENU = {
    BY_EYE: "score without recording",
    SKIP: "it counts as missing",
    PREVIOUS: "go back one item",
    PAUSE: "resume at any time",
    FINISH: "the rest is missing",
    CANCEL: "back to this item",
}


class Phase(Enum):
    ASKING = auto()
    MENU = auto()
    RECORDING = auto()
    SCORING = auto()


class Assessing(Examining):
    """Only samples between marks are stored. Each answer is on the card at once, so any stop is a pause."""

    def __init__(self, context: Context, opening: Opening) -> None:
        subject, paused = opening.subject, opening.paused
        self._scorer = Scorer(models_by_item(context.models))
        self._attached = fitted(STREAMS, context.settings)
        self._exam = Examination(subject, context.settings, self._scorer, self._attached, None, context.now_s)
        super().__init__(context, self._exam, opening.home)
        if paused:
            self._exam.resume(paused.reopen(), [each for each in paused.results if isinstance(each, Item)])
        else:
            self._exam.begin(context.card)
        self._collecting = context.settings.exam.mode == "collect"
        self._sensor_on_hand: bool | None = None if paused else False
        self.number, self.phase, self._entry, self._started_s = 1, Phase.ASKING, SKIP, 0.0
        self.notices: list[Notice] = []  # each waits for OK, in front of whatever the phase shows
        answered = {number for number, item in self._exam.results.items() if item.answered}
        self._go_to(next((number for number in self._numbers() if number not in answered), max(QUESTIONS)))

    def screen(self) -> Screen:
        title = title_of(self.number)
        if self.notices:
            return self.notices[0]
        match self.phase:
            case Phase.ASKING:
                trouble = self.context.sensor_notice(self._needed()[:1], ("▲▼ menu", "OK: by eye"))
                return trouble or Request(self.number, "OK: start" if self._needed() else "OK: score")
            case Phase.MENU:
                return Choice(title, self._entry, MENU[self._entry], "OK: do it")
            case Phase.RECORDING:
                return Notice(
                    title, "Recording", f"{self.context.now_s - self._started_s:.0f} s", ("", "OK: end")
                )
        shown = self._item.proposed is not None and not self._blind
        note = f"the box says {self._item.proposed}" if shown else QUESTIONS[self.number].name
        action = {SKIP: "OK: skip", REPEAT: "OK: do it"}.get(self._entry, "OK: save")
        return Choice(
            title,
            "?" if self._entry == SKIP else self._entry,
            note,
            action,
            shown and "demo" in self._item.flags,
        )

    def on_samples(self, event: Block | Gap) -> Step:
        if self.phase is Phase.RECORDING:
            self._exam.push(event)
        return self

    def on_tick(self) -> Step:
        if self.phase is Phase.RECORDING and self.context.now_s - self._started_s > LONGEST_S:
            self._end_action()
        return self._pause() if self._forgotten else self

    def on_press(self, press: Press) -> Step:
        self._active_s = self.context.now_s
        if self.notices:
            if press is Press.OK:
                self.notices.pop(0)
        elif press is not Press.OK:
            self._dial(press)
        elif self.phase is Phase.MENU:
            return self._choose()
        elif self.phase is Phase.RECORDING:
            self._end_action()
        elif self.phase is Phase.SCORING and self._entry == REPEAT:
            self.phase = Phase.ASKING
        elif self.phase is Phase.SCORING:
            return self._save(None if self._entry == SKIP else int(self._entry))
        elif self._needed() and self._needed()[0] not in self.context.down:
            self.phase, self._started_s = Phase.RECORDING, self.context.now_s
            self._exam.record(Mark(self._time_s(), START, self.number))
        else:
            self._score_by_eye()
        return self

    def stop(self) -> None:
        self._exam.finish(concluded=False)

    def _numbers(self) -> list[int]:
        forfeit = reflexes_forfeit(scores_of(self._exam.results.values()))
        return [number for number in QUESTIONS if not (forfeit and number == NORMAL_REFLEXES)]

    def _needed(self) -> tuple[str, ...]:
        """The streams that would record this item; none if the attached sensors cannot see it."""
        streams = QUESTIONS[self.number].streams
        return streams if streams and streams[0] in self._attached else ()

    def _time_s(self) -> float:
        return round(self._exam.time_s(self.context.now_s), 3)

    def _go_to(self, number: int) -> None:
        self.number, self.phase = number, Phase.ASKING
        on_hand = number in PARTS["wrist"]
        if (
            FOREARM_IMU in self._needed()
            and FOREARM_IMU in self._attached
            and on_hand != self._sensor_on_hand
        ):
            self._sensor_on_hand, place = on_hand, "back of the hand" if on_hand else "forearm"
            self.notices.append(
                Notice(title_of(number), "Second sensor", f"Put it on the {place}", ("", "OK: done"))
            )

    def _dial(self, press: Press) -> None:
        if self.phase is Phase.ASKING:
            self.phase, self._entry = Phase.MENU, BY_EYE if press is Press.DOWN else PREVIOUS
        elif self.phase is Phase.MENU:
            self._entry = dialled(list(MENU)[::-1], self._entry, press)
        elif self.phase is Phase.SCORING:
            repeat = [REPEAT] if self._needed() else []
            self._entry = dialled(
                [SKIP, *map(str, QUESTIONS[self.number].scores), *repeat], self._entry, press
            )

    def _choose(self) -> Step:
        self.phase = Phase.ASKING
        if self._entry == BY_EYE:
            self._score_by_eye()
        elif self._entry == SKIP:
            self._item, self._blind = self._exam.results.get(self.number) or self._unrecorded(), False
            return self._save(None)
        elif self._entry == PREVIOUS:
            self._go_to(max((number for number in self._numbers() if number < self.number), default=1))
        elif self._entry == PAUSE:
            return self._pause()
        elif self._entry == FINISH:
            return self._finish()
        return self

    def _unrecorded(self) -> Item:
        if self.number in STAGE_NAMES:
            return self._scorer.stage(self.number, scores_of(self._exam.results.values()), self._time_s())
        return Item(number=self.number, start_s=self._time_s(), end_s=self._time_s())

    def _score_by_eye(self) -> None:
        """Also how an answer is corrected, so its score and any action recorded for it stay."""
        item = earlier = self._exam.results.get(self.number) or self._unrecorded()
        if self.number in STAGE_NAMES:  # its items may have changed since
            item = replace(self._unrecorded(), score=earlier.score, answered=earlier.answered)
        self._score(item, seen=earlier.answered)

    def _end_action(self) -> None:
        earlier = self._exam.results.get(self.number)
        (item,) = self._exam.record(
            Mark(self._time_s(), END, self.number), self._scorer.models.get(self.number)
        )
        if earlier and earlier.answered:  # that answer stands until there is a new one
            item = self._exam.amend(item.number, score=earlier.score, answered=True)
        self._score(item, seen=bool(earlier and earlier.answered and earlier.proposed is not None))
        if item.fault and not (self._blind and item.fault.code == "unsure"):
            self._entry = SKIP if item.fault.code == "unsure" else REPEAT
            self.notices.append(fault_notice("No proposal", item.fault, ("", "OK: next")))

    def _score(self, item: Item, seen: bool = False) -> None:
        self._item, self._blind, self.phase = item, self._collecting and not seen, Phase.SCORING
        if item.proposed is not None and item != self._exam.results.get(item.number):
            self._exam.put(item, self._scorer.models.get(item.number))  # stored before it is shown
        hint = None if self._blind else item.proposed
        start = item.score if item.answered else hint
        self._entry = SKIP if start is None else str(start)

    def _save(self, score: int | None) -> Step:
        blind = self._blind or self._item.proposed is None
        item = self._exam.put(replace(self._item, score=score, answered=True, therapist_blind=blind))
        self.context.to_announce.append(item)
        if self._blind and item.proposed is not None:
            headline = marked(f"Box: {item.proposed}", " (DEMO)", "demo" in item.flags)
            yours = "You skipped it" if score is None else f"You said {score}"
            self.notices.append(Notice(title_of(item.number), headline, yours, ("", "OK: next")))
        if following := [number for number in self._numbers() if number > self.number]:
            self._go_to(following[0])
            return self
        totals = self._finish()
        return Message(self.context, self.notices[0], then=totals) if self.notices else totals

    def _pause(self) -> Step:
        self.stop()
        notice = Notice("Saved", "Paused", "Choose this patient and side to resume", ("", "OK: new exam"))
        return Message(self.context, notice, then=self._home)

    def _finish(self) -> Step:
        self._exam.finish()
        subject = self._exam.subject
        totals = Totals(str(subject), tuple(self._exam.results.values()))
        return Message(self.context, totals, then=self._home)
