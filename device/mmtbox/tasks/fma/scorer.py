"""The whole path from marked samples to proposed scores. Live use and replay both run this."""

from collections.abc import Mapping
from dataclasses import replace

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import BEND, Event, Floats
from mmtbox.tasks.fma.actions import Action, ActionCutter
from mmtbox.tasks.fma.model import FmaModel, widest_turn_deg
from mmtbox.tasks.fma.results import Item
from mmtbox.tasks.fma.scale import QUESTIONS

# A score is proposed only if its probability is at least this. Source: convention.
SURE_PROBABILITY = 0.6


class Scorer:
    """Gives an item at the end of each action: with a proposal if it has a model, or with its fault."""

    def __init__(self, models: Mapping[int, FmaModel]) -> None:
        self.models = models
        self._cutter = ActionCutter()

    def push(self, event: Event) -> list[Item]:
        action = self._cutter.push(event)
        return [self.propose(action)] if action else []

    def finish(self) -> list[Item]:
        """An action whose end was never marked is no action."""
        return []

    def propose(self, action: Action) -> Item:
        model = self.models.get(action.item)
        fault = action.fault(model.streams if model else QUESTIONS[action.item].streams[:1])
        start_s, end_s = round(action.start_s, 3), round(action.end_s, 3)
        item = Item(number=action.item, start_s=start_s, end_s=end_s, fault=fault, recorded=True)
        own = QUESTIONS[action.item].streams[:1]
        if own and BEND not in own and not (action.fault(own) if model else fault):
            item = replace(item, range_deg=widest_turn_deg(action, own[0]))
        if fault or not model:
            return item
        item = _with_proposal(item, model, probabilities := model.from_action(action))
        sure = probabilities.max() >= SURE_PROBABILITY  # also false for NaN
        return item if sure else replace(item, proposed=None, fault=Fault(Cause.UNSURE))

    def stage(self, number: int, scores: Mapping[int, int], time_s: float) -> Item:
        """With no proposal if any item that it rests on is missing."""
        item, model = Item(number=number, start_s=time_s, end_s=time_s), self.models.get(number)
        if model and all(each in scores for each in model.from_items):
            return _with_proposal(item, model, model.from_scores(scores))
        return item


def _with_proposal(item: Item, model: FmaModel, probabilities: Floats) -> Item:
    return replace(
        item,
        proposed=model.scores[int(probabilities.argmax())],
        probabilities=dict(zip(map(str, model.scores), probabilities.round(3).tolist(), strict=True)),
        model=model.identity,
        flags=raised_flags(demo=model.demo),
    )
