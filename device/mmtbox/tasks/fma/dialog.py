"""The Fugl-Meyer task: for each movement ask and record, and for each of its items take the score."""

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto

from mmtbox.core.causes import Cause
from mmtbox.core.errors import append_if, plural
from mmtbox.core.live_exam import LiveExam
from mmtbox.core.result import Flag
from mmtbox.core.settings import STREAMS_OF_TASK
from mmtbox.core.streams import END, FOREARM_IMU, START, Block, Gap, Mark
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.sensor_table import fitted
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.actions import LONGEST_S
from mmtbox.tasks.fma.model import Scorer
from mmtbox.tasks.fma.results import Item, reflexes_forfeit, scores_of
from mmtbox.tasks.fma.scale import (
    ITEMS,
    NORMAL_REFLEXES,
    PARTS,
    QUESTIONS,
    STAGE_NAMES,
    TIME,
    movement_of,
    time_score,
)
from mmtbox.tasks.fma.screens import Request, Scoring, Totals, facts_of, title_of
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamDialog, ExamRequest, Menu, Message, Option, dialled
from mmtbox.ui.screens import Notice, fault_notice


class Form:
    """An assessment's items and answers. Every change is on the card at once, so any stop is a pause."""

    def __init__(self, exam: LiveExam[Item], scorer: Scorer, force_item_18: bool) -> None:
        self._exam, self._scorer = exam, scorer
        answered = [item for item in exam.results.values() if item.answered]
        # A resumed assessment keeps the rule that it began with.
        self._is_unforced = Flag.ITEM_18_UNFORCED in answered[0].flags if answered else not force_item_18

    @property
    def scores(self) -> Mapping[int, int]:
        return scores_of(self._exam.results.values())

    @property
    def missing(self) -> list[int]:
        scores = self.scores
        return [number for number in ITEMS if number not in scores]

    def numbers(self) -> list[int]:
        """The items and stages that are asked."""
        is_forced = not self._is_unforced and reflexes_forfeit(self.scores)
        return [number for number in QUESTIONS if not (is_forced and number == NORMAL_REFLEXES)]

    def first_open(self) -> int:
        results = self._exam.results
        unanswered = (n for n in self.numbers() if not (n in results and results[n].answered))
        return next(unanswered, min(self.missing, default=max(QUESTIONS)))

    def after(self, number: int) -> int | None:
        """The next item with no score."""
        scored = {n for n, item in self._exam.results.items() if item.score is not None}
        return next((n for n in self.numbers() if n > number and n not in scored), None)

    def before(self, number: int) -> int:
        return max((n for n in self.numbers() if n < number), default=1)

    def item(self, number: int, time_s: float) -> Item:
        """The item as stored, or blank. A stage is proposed afresh, since its items may have changed."""
        stored = self._exam.results.get(number) or Item(number=number, start_s=time_s, end_s=time_s)
        if number not in STAGE_NAMES:
            return stored
        item = self._scorer.stage(number, self.scores, time_s)
        item = replace(item, score=stored.score, answered=stored.answered)
        return self._put(item) if item.proposed is not None else item  # stored before it is shown

    def start(self, numbers: list[int], time_s: float) -> None:
        for number in numbers:
            self._exam.record(Mark(time_s, START, number))

    def end(self, numbers: list[int], time_s: float) -> list[Item]:
        items = []
        for number in numbers:
            earlier = self._exam.results.get(number)
            (item,) = self._exam.record(Mark(time_s, END, number), self._scorer.models.get(number))
            if earlier and earlier.answered:  # that answer stands until there is a new one
                item = self._put(replace(item, score=earlier.score, answered=True))
            items.append(item)
        return items

    def time(self, start_s: float, end_s: float, is_other_arm: bool) -> None:
        item, took_s = self.item(TIME, start_s), round(end_s - start_s, 1)
        if is_other_arm and item.time_s is not None:
            self._put(replace(item, other_time_s=took_s, proposed=time_score(item.time_s, took_s)))
        else:
            item = replace(item, start_s=start_s, end_s=end_s, time_s=took_s)
            self._put(replace(item, other_time_s=None, proposed=None))

    def answer(self, item: Item, score: int | None, is_blind: bool) -> Item:
        return self._put(replace(item, score=score, answered=True, therapist_blind=is_blind))

    def _put(self, item: Item) -> Item:
        if self._is_unforced and Flag.ITEM_18_UNFORCED not in item.flags:
            item = replace(item, flags=(*item.flags, Flag.ITEM_18_UNFORCED))
        return self._exam.put(item, self._scorer.models.get(item.number) if item.model else None)


REPEAT, MENU = Option("Repeat", ""), Option("Menu", "")  # on the dial, after the scores

Picks = dict[Press, int | None]  # the score that each button enters; None skips the item


def picks_for(number: int, has_scored: bool) -> Picks:
    """Gives the buttons their scores. OK gets one only after a first score, so it never invents them all."""
    if number in STAGE_NAMES:
        return {Press.DOWN: 2, Press.OK: None, Press.UP: 5}
    return {Press.DOWN: 0, Press.OK: 1 if has_scored and 1 in QUESTIONS[number].scores else None, Press.UP: 2}


def keys_of(picks: Picks) -> tuple[str, str]:
    return f"▼ {picks[Press.DOWN]}    ▲ {picks[Press.UP]}", f"OK: {picks[Press.OK] or 'skip'}"


BY_EYE = Option("By eye", "this movement only")
SKIP_ITEM = Option("Skip", "it counts as missing")
PREVIOUS = Option("Previous", "go back one item")
PAUSE = Option("Pause", "resume at any time")
FINISH = Option("Finish", "the rest is missing")
CANCEL = Option("Cancel", "back to this item")
SENSORS = Option("Use sensors", "record again from here")
OPTIONS = (SKIP_ITEM, PREVIOUS, PAUSE, FINISH, CANCEL)

FINISH_ANYWAY = Option("Finish", "no total; you can resume")
SCORE_THEM = Option("Score them", "go to the first")


class Phase(Enum):
    ASKING = auto()
    RECORDING = auto()
    SCORING = auto()


class FmaDialog(ExamDialog):
    """Leads through the items, and records each action. `notices`, and then `menu`, hide the phase."""

    def __init__(self, context: Context, request: ExamRequest) -> None:
        subject, paused = request.subject, request.paused
        self._scorer = Scorer(context.models)
        self._attached = fitted(STREAMS_OF_TASK[FMA], context.settings)
        self._exam = LiveExam(subject, context.settings, self._scorer, self._attached, None, context.now_s)
        super().__init__(context, self._exam, request.home)
        if paused:
            self._exam.resume(paused.reopen(), [each for each in paused.results if isinstance(each, Item)])
        else:
            self._exam.begin(context.card)
        self._form = Form(self._exam, self._scorer, context.settings.fma.force_item_18)
        self._collecting = context.settings.exam.mode == "collect"
        self._sensor_on_hand: bool | None = None if paused else False
        done = [item.number for item in self._exam.results.values() if item.recorded or item.time_s]
        self._performed = {each for number in done for each in movement_of(number)[1]}
        self.is_by_eye = self.times_other_arm = self._blind = False
        self.notices: list[Notice] = []
        self.menu: Menu | None = None
        self.entry: int | Option | None = None
        self._started_s = 0.0
        self._go_to(self._form.first_open())

    @property
    def picks(self) -> Picks | None:
        """What each button would enter now: also as it ends a recording, unless the box will propose."""
        if self.phase is Phase.ASKING or self.entry is not None:
            return None
        will_propose = self.number == TIME or (self.number in self._scorer.models and not self._collecting)
        if self.phase is Phase.RECORDING and will_propose:
            return None
        return picks_for(self.number, bool(self._form.scores))

    @property
    def proposal(self) -> int | None:
        """The proposal that the therapist sees. OK alone can work the timer, and must not thereby score."""
        return None if self._blind or (self.number == TIME and not self._form.scores) else self._item.proposed

    def screen(self) -> Screen:
        title, question, picks = title_of(self.number), QUESTIONS[self.number], self.picks
        if self.notices:
            return self.notices[0]
        if self.menu:
            missing = f"{plural(len(self._form.missing), 'item')} missing"
            return self.menu.screen(missing if SCORE_THEM in self.menu.options else title)
        if self.phase is Phase.ASKING:
            return self._request()
        if self.phase is Phase.RECORDING:
            advice = f"End with the score of: {question.name}" if picks else "Press as it ends"
            taken_s = self._time_s() - self._started_s
            return Notice(title, f"{taken_s:.0f} s", advice, keys_of(picks) if picks else ("", "OK: end"))
        facts = facts_of(self._item, shows_proposal=not self._blind)
        if picks:
            return Request(self.number, question.name, facts or question.instruction, keys_of(picks))
        assert self.entry is not None
        return Scoring(self.number, self.entry, facts, not self._blind and Flag.DEMO in self._item.flags)

    def _request(self) -> Screen:
        if self.times_other_arm:
            return Request(TIME, "The other arm", "Finger to nose, 5 times", ("▲ menu  ▼ no", "OK: go"))
        (name, numbers), streams = movement_of(self.number), self._streams()
        keys = ("▲ menu  ▼ by eye" if streams else "▲ menu  ▼ no", "OK: go")
        request = Request(self.number, name, QUESTIONS[numbers[0]].instruction, keys)
        return self.context.sensor_notice(streams[:1], ("▲ menu", "OK: by eye")) or request

    def on_samples(self, event: Block | Gap) -> Dialog:
        if self._stores_samples():
            self._exam.push(event)
        return self

    def on_tick(self) -> Dialog:
        if self._stores_samples() and self._time_s() - self._started_s > LONGEST_S:
            self._end_action(None)
        return self._pause() if self._is_timed_out else self

    def on_press(self, press: Press) -> Dialog:
        self._active_s, picks = self.context.now_s, self.picks
        if self.notices:
            self.notices = self.notices[1:] if press is Press.OK else self.notices
        elif self.menu and press is Press.OK:
            return self._choose(self.menu.chosen)
        elif self.menu:
            self.menu.turn(press)
        elif self.phase is Phase.ASKING:
            self._answer_request(press)
        elif self.phase is Phase.RECORDING:
            self._end_action(picks[press] if picks else None)
        else:
            return self._enter(press, picks)
        return self

    def stop(self) -> None:
        self._exam.finish(concluded=False)

    def _time_s(self) -> float:
        return round(self._exam.time_s(self.context.now_s), 3)

    def _sharing(self) -> range:
        """This item, and those after it that are scored from the same movement."""
        return range(self.number, movement_of(self.number)[1].stop)

    def _to_record(self) -> list[int]:
        seen = [n for n in self._sharing() if set(QUESTIONS[n].streams[:1]) & set(self._attached)]
        return [] if self.is_by_eye else seen

    def _stores_samples(self) -> bool:
        return self.phase is Phase.RECORDING and bool(self._to_record())

    def _streams(self) -> tuple[str, ...]:
        return QUESTIONS[self._to_record()[0]].streams if self._to_record() else ()

    def _can_perform(self) -> bool:
        return bool(self._to_record()) or TIME in self._sharing()

    def _go_to(self, number: int) -> None:
        self.number, self._item = number, self._form.item(number, self._time_s())
        item = self._item
        lacks_other_time = item.time_s is not None and item.other_time_s is None and not item.answered
        if lacks_other_time or (self._can_perform() and number not in self._performed and item.score is None):
            self._ask(times_other_arm=lacks_other_time)
        else:
            self._score()

    def _ask(self, times_other_arm: bool = False) -> None:
        self.phase, self.times_other_arm, self.entry = Phase.ASKING, times_other_arm, None
        on_hand = self.number in PARTS["wrist"]
        if FOREARM_IMU in set(self._streams()) & set(self._attached) and on_hand != self._sensor_on_hand:
            self._sensor_on_hand, place = on_hand, "back of the hand" if on_hand else "forearm"
            title = title_of(self.number)
            self.notices.append(Notice(title, "Second sensor", f"Put it on the {place}", ("", "OK: done")))

    def _answer_request(self, press: Press) -> None:
        is_down = bool(self.context.down.keys() & self._streams()[:1])
        if press is Press.UP:
            self._open_menu()
        elif press is Press.OK and not is_down:
            self.phase, self._started_s = Phase.RECORDING, self._time_s()
            self._form.start(self._to_record(), self._started_s)
        else:
            self.is_by_eye |= press is Press.DOWN and bool(self._to_record())
            self._score_by_eye()

    def _score_by_eye(self) -> None:
        self._performed.update(self._sharing())
        self._score()

    def _end_action(self, picked: int | None) -> None:
        items = self._form.end(self._to_record(), end_s := self._time_s())
        if TIME in self._sharing():
            self._form.time(self._started_s, end_s, self.times_other_arm)
        self._performed.update(self._sharing())
        self._item = self._form.item(self.number, end_s)
        if self.number == TIME and not self.times_other_arm:
            self._ask(times_other_arm=True)
            return
        self._score()
        if picked is not None:
            self.entry = picked
        if faults := [each.fault for each in items if each.fault and each.fault.code != Cause.UNSURE]:
            self.entry = REPEAT
            self.notices.append(fault_notice("No proposal", faults[0], ("", "OK: next")))

    def _score(self) -> None:
        """Asks for the item's score. A proposal by the clock is no model's, and so is never hidden."""
        item, self.phase, self.times_other_arm = self._item, Phase.SCORING, False
        self._blind = self._collecting and not item.answered and self.number != TIME
        self.entry = self.proposal if item.score is None else item.score

    def _enter(self, press: Press, picks: Picks | None) -> Dialog:
        if picks and picks[press] is None:
            return self._save(None)
        if picks:
            self.entry = picks[press]
        elif press is not Press.OK and self.entry is not None:
            options: list[int | Option] = [*QUESTIONS[self.number].scores, MENU]
            self.entry = dialled([*options, REPEAT] if self._can_perform() else options, self.entry, press)
        elif isinstance(self.entry, int):
            return self._save(self.entry)
        elif self.entry is REPEAT:
            self._ask()
        elif self.entry is MENU:
            self._score()
            self._open_menu()
        return self

    def _open_menu(self) -> None:
        first = [BY_EYE] if self.phase is Phase.ASKING else []
        self.menu = Menu([*first, *OPTIONS, *([SENSORS] if self.is_by_eye else [])])

    def _choose(self, chosen: Option) -> Dialog:
        self.menu = None
        if chosen is SKIP_ITEM:
            self._blind = False
            return self._save(None)
        if chosen is PAUSE:
            return self._pause()
        if chosen is FINISH:
            return self._finish_or_ask()
        if chosen is FINISH_ANYWAY:
            return self._finish()
        if chosen is SENSORS:
            self.is_by_eye = False
        if chosen is SCORE_THEM:
            self._go_to(self._form.missing[0])
        elif chosen is BY_EYE:
            self._score_by_eye()
        elif chosen is not CANCEL:
            self._go_to(self._form.before(self.number) if chosen is PREVIOUS else self.number)
        return self

    def _save(self, score: int | None) -> Dialog:
        item = self._form.answer(self._item, score, self._blind or self._item.proposed is None)
        self.context.to_announce.append(item)
        if self._blind and item.proposed is not None:
            headline = append_if(f"Box: {item.proposed}", " (DEMO)", Flag.DEMO in item.flags)
            yours = "You skipped it" if score is None else f"You said {score}"
            self.notices.append(Notice(title_of(item.number), headline, yours, ("", "OK: next")))
        if following := self._form.after(self.number):
            self._go_to(following)
            return self
        return self._finish_or_ask()

    def _pause(self) -> Dialog:
        self.stop()
        notice = Notice("Saved", "Paused", "Choose this patient and side to resume", ("", "OK: new exam"))
        return Message(self.context, notice, then=self._home)

    def _finish_or_ask(self) -> Dialog:
        if not self._form.missing:
            return self._finish()
        self.menu = Menu([FINISH_ANYWAY, SCORE_THEM])
        return self

    def _finish(self) -> Dialog:
        self._exam.finish()
        totals = Totals(str(self._exam.subject), tuple(self._exam.results.values()))
        last = Message(self.context, totals, then=self._home)
        return Message(self.context, self.notices[0], then=last) if self.notices else last
