"""The assessment as a form: what has been recorded and answered, and what is still to ask."""

from collections.abc import Mapping
from dataclasses import replace

from mmtbox.core.examination import Examination
from mmtbox.core.result import Flag
from mmtbox.core.streams import END, START, Mark
from mmtbox.tasks.fma.results import Item, reflexes_forfeit, scores_of
from mmtbox.tasks.fma.scale import ITEMS, NORMAL_REFLEXES, QUESTIONS, STAGE_NAMES, TIME, time_score
from mmtbox.tasks.fma.scorer import Scorer


class Form:
    """Every change is on the card at once, so any stop is a pause."""

    def __init__(self, exam: Examination[Item], scorer: Scorer, force_item_18: bool) -> None:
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
        """Those that are asked."""
        is_forced = not self._is_unforced and reflexes_forfeit(self.scores)
        return [number for number in QUESTIONS if not (is_forced and number == NORMAL_REFLEXES)]

    def first_open(self) -> int:
        results = self._exam.results
        unanswered = (n for n in self.numbers() if not (n in results and results[n].answered))
        return next(unanswered, min(self.missing, default=max(QUESTIONS)))

    def after(self, number: int) -> int | None:
        """The next with no score."""
        scored = {n for n, item in self._exam.results.items() if item.score is not None}
        return next((n for n in self.numbers() if n > number and n not in scored), None)

    def before(self, number: int) -> int:
        return max((n for n in self.numbers() if n < number), default=1)

    def item(self, number: int, time_s: float) -> Item:
        """As stored, or blank. A stage's proposal is made afresh, since its items may have changed."""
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
            self._put(
                replace(item, start_s=start_s, end_s=end_s, time_s=took_s, other_time_s=None, proposed=None)
            )

    def answer(self, item: Item, score: int | None, is_blind: bool) -> Item:
        return self._put(replace(item, score=score, answered=True, therapist_blind=is_blind))

    def _put(self, item: Item) -> Item:
        if self._is_unforced and Flag.ITEM_18_UNFORCED not in item.flags:
            item = replace(item, flags=(*item.flags, Flag.ITEM_18_UNFORCED))
        return self._exam.put(item, self._scorer.models.get(item.number) if item.model else None)
