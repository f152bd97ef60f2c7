"""Entering one score: a first press picks it, and OK saves it."""

from mmtbox.drivers.buttons import Press
from mmtbox.tasks.fma.scale import QUESTIONS, STAGE_NAMES
from mmtbox.ui.flow import SKIP, dialled

REPEAT, MENU = "Repeat", "Menu"

Picks = dict[Press, int | str]


def picks_for(number: int, has_scored: bool) -> Picks:
    """OK gives a 1 only once some score has been entered, so that OK alone never invents one."""
    if number in STAGE_NAMES:
        return {Press.DOWN: 2, Press.OK: SKIP, Press.UP: 5}
    return {Press.DOWN: 0, Press.OK: 1 if has_scored and 1 in QUESTIONS[number].scores else SKIP, Press.UP: 2}


def keys_of(picks: Picks) -> tuple[str, str]:
    return f"▼ {picks[Press.DOWN]}    ▲ {picks[Press.UP]}", f"OK: {str(picks[Press.OK]).lower()}"


def turned(number: int, entry: int | str, press: Press, can_repeat: bool) -> int | str:
    options: list[int | str] = [*QUESTIONS[number].scores, MENU]
    return dialled([*options, REPEAT] if can_repeat else options, entry, press)
