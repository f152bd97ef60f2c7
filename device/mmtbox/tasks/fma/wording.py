"""Each item's usual name, and a reminder of what its scores mean. The reminders have to fit the screen."""

from mmtbox.tasks.fma.scale import QUESTIONS

_REFLEX = ("No reflex appears", "A reflex appears")
_SYNERGY = ("None of this part", "Some of this part", "All of it, like the other arm")
_TURN = "Holds it, and turns part way"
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
    13: (
        "Shoulder flexion 0–90°",
        ("Elbow bends or arm goes out at once", "That happens later, or under 90°", "To 90°, elbow straight"),
    ),
    14: (
        "Pronation-supination, elbow at 90°",
        ("Cannot hold the pose, or no turn", _TURN, "Holds it, and turns fully"),
    ),
    15: (
        "Shoulder abduction 0–90°",
        (
            "Elbow bends or palm turns at once",
            "That happens later, or under 90°",
            "To 90°, straight, palm down",
        ),
    ),
    16: (
        "Shoulder flexion 90–180°",
        (
            "Elbow bends or arm goes out at once",
            "That happens later, or part way",
            "Overhead, elbow straight",
        ),
    ),
    17: (
        "Pronation-supination, elbow at 0°",
        ("Cannot hold the pose, or no turn", _TURN, "Holds it, and turns fully"),
    ),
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
