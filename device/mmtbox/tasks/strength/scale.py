"""The grades of the MMT scale, and the words for a push and for what a grade rests on."""

from dataclasses import dataclass

from mmtbox.core.stored import StoredName
from mmtbox.core.streams import ANSWERS, HELD_QUESTION
from mmtbox.signals.force import DETECTABLE_SHARE

# In order of strength. The box itself gives no 4- or 4+; a therapist may.
GRADE_LABELS = ("0", "1", "2-", "2", "2+", "3-", "3", "3+", "4-", "4", "4+", "5")
HELD, GAVE_WAY, COLLAPSED = "held", "gave_way", "collapsed"
ENDINGS = {HELD: "held", GAVE_WAY: "gave way", COLLAPSED: "pushed down", None: "push unclear"}
FULL, MODERATE, LIGHT, NOTHING, NOT_PUSHED = ANSWERS[HELD_QUESTION]
LABEL_OF_RESISTANCE = {NOTHING: "3", LIGHT: "3+", MODERATE: "4", FULL: "5"}

# The pad felt a push from this force on. Less is only a touch. Source: convention.
RESISTANCE_N = 10.0


class Basis(StoredName):
    """What a grade rests on."""

    SCALE = "scale"
    FORCE = "force"
    MODEL = "model"
    THERAPIST = "therapist"


@dataclass(frozen=True)
class Ruling:
    """A grade with its grounds. `at_least` means that the patient's limit has not been seen.

    The reason has to fit the screen.
    """

    label: str
    at_least: bool
    reason: str
    basis: Basis = Basis.SCALE
    resistance: str | None = None
    needs_answer: bool = False  # whether the therapist's answer could raise it


SILENT = Ruling("0", False, "no activity")
FLICKER = Ruling("1", True, "fires, no movement")
NOT_FELT, FELT = Ruling("0", False, "nothing felt"), Ruling("1", True, "felt, no movement")
SUPPORTED_PART = Ruling("2-", False, "part range, supported")
SUPPORTED_FULL = Ruling("2", True, "full range, supported")
UNDER_HALF = Ruling("2+", False, "under half the range")
OVER_HALF = Ruling("3-", False, "over half the range")
FREE_LIFT = Ruling("3", True, "not resisted")
HELD_UP = Ruling("3", True, "holds it up")

_SIGNS = {"": 0.0, "+": 1 / 3, "-": -1 / 3}


def rank(label: str | None) -> int:
    """Orders grades: higher for a stronger one, and lowest for none."""
    return GRADE_LABELS.index(label) if label else -1


def grade_value(label: str) -> float:
    """Gives a label as a number. A plus or a minus is a third of a grade."""
    return int(label[0]) + _SIGNS[label[1:]]


def whole_grade(label: str) -> int:
    """Drops the plus or minus. A 3- falls short of full range against gravity, so it is a 2."""
    return 2 if label == "3-" else int(label[0])


def change_in_words(now_n: float, before_n: float) -> str:
    if abs(now_n - before_n) <= DETECTABLE_SHARE * before_n:
        return "similar"
    return f"{now_n - before_n:+.0f} N"
