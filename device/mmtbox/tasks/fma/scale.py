"""The 33 items and two stages: their names, their scores, and which sensors can see them."""

from dataclasses import dataclass

from mmtbox.core.streams import BEND, FOREARM_IMU, IMU


@dataclass(frozen=True)
class Question:
    """An item or a stage. It can be recorded if the first of `streams` is attached; the rest add detail."""

    name: str
    instruction: str
    streams: tuple[str, ...] = ()
    scores: tuple[int, ...] = (0, 1, 2)
    angle: str | None = None  # None if several joints move, since no sensor's angle is then this item's


RISE, ARC = "rise", "arc"  # the greatest tilt from the start, or the span of a movement to and fro
_SHOULDER, _FOREARM, _WRIST, _FINGERS = (IMU, FOREARM_IMU), (FOREARM_IMU, IMU), (FOREARM_IMU,), (BEND,)
_TO_EAR, _TO_KNEE = "Hand from far knee to own ear", "Hand from own ear to far knee"
_TO_NOSE = "Eyes shut, finger from knee to nose, 5 times"

NORMAL_REFLEXES, ISOLATED_MOVEMENTS = 18, (15, 16, 17)
TIME, ARM_STAGE, HAND_STAGE = 33, 34, 35

# Item 33 scores 1 when the arm is slower than the other by at least the first time, and 0 from the second.
# Source: Fugl-Meyer scale.
SLOWER_S = (2.0, 6.0)

QUESTIONS = {
    1: Question("Flexor reflex", "Tap biceps or finger flexors", scores=(0, 2)),
    2: Question("Extensor reflex", "Tap triceps", scores=(0, 2)),
    3: Question("Shoulder back", _TO_EAR, _SHOULDER),
    4: Question("Shoulder up", _TO_EAR, _SHOULDER),
    5: Question("Arm out to 90°", _TO_EAR, _SHOULDER),
    6: Question("Arm turns out", _TO_EAR, _SHOULDER),
    7: Question("Elbow bends", _TO_EAR, _FOREARM),
    8: Question("Palm turns up", _TO_EAR, _FOREARM),
    9: Question("Arm in, turned in", _TO_KNEE, _SHOULDER),
    10: Question("Elbow straightens", _TO_KNEE, _FOREARM),
    11: Question("Palm turns down", _TO_KNEE, _FOREARM),
    12: Question("Hand to low back", "From the lap, round to the spine", _SHOULDER),
    13: Question("Forward to 90°", "Raise the arm, elbow straight", _SHOULDER, angle=RISE),
    14: Question("Turn the forearm", "Elbow bent 90°, arm at the side", _FOREARM, angle=ARC),
    15: Question("Sideways to 90°", "Raise the arm, elbow straight", _SHOULDER, angle=RISE),
    16: Question("From 90° to 180°", "Raise the arm overhead, elbow straight", _SHOULDER, angle=RISE),
    17: Question("Turn the forearm", "Elbow straight, arm a little forward", _FOREARM, angle=ARC),
    NORMAL_REFLEXES: Question("Normal reflexes", "Tap biceps, triceps and finger flexors"),
    19: Question("Hold wrist up", "Elbow bent; then resist lightly", _WRIST, angle=RISE),
    20: Question("Wrist up and down", "Elbow bent; several times", _WRIST, angle=ARC),
    21: Question("Hold wrist up", "Elbow straight; then resist lightly", _WRIST, angle=RISE),
    22: Question("Wrist up and down", "Elbow straight; several times", _WRIST, angle=ARC),
    23: Question("Wrist circles", "Elbow bent; full and smooth", _WRIST),
    24: Question("Make a fist", "Start with the hand open", _FINGERS),
    25: Question("Open the hand", "Start from a fist", _FINGERS),
    26: Question("Hook grasp", "Knuckles straight; pull against it"),
    27: Question("Thumb grasp", "Paper against the hand's side; tug", _FINGERS),
    28: Question("Pincer grasp", "Pencil between thumb and index; tug", _FINGERS),
    29: Question("Cylinder grasp", "Hold a small can; tug", _FINGERS),
    30: Question("Ball grasp", "Hold a tennis ball; tug", _FINGERS),
    31: Question("Tremor", _TO_NOSE, _FOREARM),
    32: Question("Dysmetria", "Same action: does it miss the nose?"),
    33: Question("Time", "Same action, against the other arm"),
    ARM_STAGE: Question("Arm stage", "Brunnstrom, 1 to 6", scores=(1, 2, 3, 4, 5, 6)),
    HAND_STAGE: Question("Hand stage", "Brunnstrom, 1 to 6", scores=(1, 2, 3, 4, 5, 6)),
}
ITEMS = range(1, 34)
PARTS = {"arm": range(1, 19), "wrist": range(19, 24), "hand": range(24, 31), "coordination": range(31, 34)}
# The paper has 22 and 8 items and does not list them. These are the 30 that are not reflexes.
STAGE_ITEMS = {ARM_STAGE: (*range(3, 18), *range(19, 23), *range(31, 34)), HAND_STAGE: tuple(range(23, 31))}
STAGE_NAMES = {ARM_STAGE: "arm", HAND_STAGE: "hand"}
MOVEMENTS = {"Flexor synergy": range(3, 9), "Extensor synergy": range(9, 12), "Finger to nose": range(31, 34)}


def movement_of(number: int) -> tuple[str, range]:
    """The name of what the patient does for this item, and all the items that are scored from that."""
    shared = ((name, numbers) for name, numbers in MOVEMENTS.items() if number in numbers)
    return next(shared, (QUESTIONS[number].name, range(number, number + 1)))


def time_score(time_s: float, other_time_s: float) -> int:
    return 2 - sum(round(time_s - other_time_s, 1) >= limit_s for limit_s in SLOWER_S)


_REFLEX = ("No reflex appears", "A reflex appears")
_SYNERGY = ("None of this part", "Some of this part", "All of it, like the other arm")
_TURN = ("Cannot hold the pose, or no turn", "Holds it, and turns part way", "Holds it, and turns fully")
_AT_ONCE, _LATER = "Elbow bends or arm goes out at once", "That happens later, or under 90°"
_STABLE = ("Cannot lift the wrist 15°", "Lifts it, but takes no resistance", "Stays up under a light push")
_REPEATED = ("No movement of their own", "Moves through part of its range", "Smooth, through all its range")


def _grasp(thing: str) -> tuple[str, ...]:
    return f"Cannot hold the {thing}", "Holds it, until you tug", "Holds it against your tug"


_WORDING = {
    1: ("Reflex activity, flexors", _REFLEX),
    2: ("Reflex activity, extensors", _REFLEX),
    3: ("Flexor synergy: shoulder retraction", _SYNERGY),
    4: ("Flexor synergy: shoulder elevation", _SYNERGY),
    5: ("Flexor synergy: shoulder abduction", _SYNERGY),
    6: ("Flexor synergy: external rotation", _SYNERGY),
    7: ("Flexor synergy: elbow flexion", _SYNERGY),
    8: ("Flexor synergy: forearm supination", _SYNERGY),
    9: ("Extensor synergy: adduction, internal rotation", _SYNERGY),
    10: ("Extensor synergy: elbow extension", _SYNERGY),
    11: ("Extensor synergy: forearm pronation", _SYNERGY),
    12: (
        "Hand to lumbar spine",
        ("Stays in front of the hip's crest", "Gets behind the front of the crest", "Reaches the low back"),
    ),
    13: ("Shoulder flexion 0–90°", (_AT_ONCE, _LATER, "To 90°, elbow straight")),
    14: ("Pronation-supination, elbow at 90°", _TURN),
    15: (
        "Shoulder abduction 0–90°",
        ("Elbow bends or palm turns at once", _LATER, "To 90°, straight, palm down"),
    ),
    16: (
        "Shoulder flexion 90–180°",
        (_AT_ONCE, "That happens later, or part way", "Overhead, elbow straight"),
    ),
    17: ("Pronation-supination, elbow at 0°", _TURN),
    18: (
        "Normal reflex activity",
        ("Two or three are far too brisk", "One far too brisk, or two lively", "One lively at most"),
    ),
    19: ("Wrist stability, elbow at 90°", _STABLE),
    20: ("Wrist flexion-extension, elbow at 90°", _REPEATED),
    21: ("Wrist stability, elbow at 0°", _STABLE),
    22: ("Wrist flexion-extension, elbow at 0°", _REPEATED),
    23: ("Wrist circumduction", ("No circle at all", "Jerky, or part of a circle", "A whole, smooth circle")),
    24: ("Finger mass flexion", ("The fingers do not bend", "They close part way", "A full fist")),
    25: (
        "Finger mass extension",
        ("The fingers do not open", "They let go, or open part way", "They open fully"),
    ),
    26: ("Hook grasp", ("Cannot make the hook", "Makes it, but weakly", "Keeps it against your pull")),
    27: ("Thumb adduction grasp", _grasp("paper")),
    28: ("Pincer grasp", _grasp("pencil")),
    29: ("Cylindrical grasp", _grasp("can")),
    30: ("Spherical grasp", _grasp("ball")),
    31: ("Finger to nose: tremor", ("Marked tremor", "Slight tremor", "No tremor")),
    32: (
        "Finger to nose: dysmetria",
        ("Misses widely, or any way", "Misses slightly, the same way", "Lands on the nose"),
    ),
    33: ("Finger to nose: time", ("6 s or more slower, or not done", "2 to 6 s slower", "Under 2 s slower")),
    34: (
        "Brunnstrom stage, arm",
        (
            "Limp; no movement",
            "Synergies begin, with some tone",
            "Moves at will, only in synergy",
            "Some movement out of synergy",
            "Mostly free of synergy",
            "Each joint alone, near normal",
        ),
    ),
    35: (
        "Brunnstrom stage, hand",
        (
            "Limp; no movement",
            "Fingers barely bend",
            "Grips, but cannot let go",
            "Key grip; opens a little",
            "Clumsy grasps; opens as a whole",
            "All grasps; each finger alone",
        ),
    ),
}

USUAL_NAMES = {number: name for number, (name, _) in _WORDING.items()}
MEANINGS = {
    number: dict(zip(QUESTIONS[number].scores, meanings, strict=True))
    for number, (_, meanings) in _WORDING.items()
}
