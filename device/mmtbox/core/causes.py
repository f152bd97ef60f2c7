"""Each cause of a gap or a withheld grade, and what to do about it. The wording has to fit the screen."""

from typing import Self

from mmtbox.core.stored import StoredName


class Cause(StoredName):
    """The stored code, then its `words` and its `remedy`. A code from a later release has neither."""

    words: str
    remedy: str

    def __new__(cls, code: str, words: str = "", remedy: str = "") -> Self:
        cause = str.__new__(cls, code)
        cause._value_, cause.words, cause.remedy = code, words, remedy
        return cause

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        if (unknown := super()._missing_(value)) is not None:
            unknown.words = unknown.remedy = ""
        return unknown

    FLAT = "flat", "flat signal", "Check its electrodes and lead"
    CLIPPED = "clipped", "clipped signal", "Clean the skin; refit its electrodes"
    HUM = "hum", "mains hum", "Unplug chargers; check its electrodes"
    PERIODIC = "periodic", "a repeating signal", "Switch off any stimulator"
    SWAY = "sway", "lead swaying", "Tape its lead down"
    KNOCKS = "knocks", "knocks or spikes", "Keep hands off its electrodes"
    COPIED = "copied", "copies another", "Its input is loose; check the wire"
    FLOATING = "floating", "floating input", "Nothing drives it; check its wire"
    PATCHED = "patched", "gaps drawn in", "Record again with no lost packets"
    DROPOUTS = "dropouts", "lost signal", "Zeros fill its gaps; check its link"
    REPEATED = "repeated", "repeated samples", "Record 1000 new samples a second"
    LOOSE_PAD = "loose_pad", "loose pad", "Press its electrode on; relax the limb"
    SPOILT = "spoilt", "too much artefact", "Check electrodes and leads; repeat"
    GYRO = "gyro", "gyro is wrong", "Repeat; if again, replace it"
    ACCELEROMETER = "accelerometer", "gravity is wrong", "Repeat; if again, run the self-test"
    TOO_FAST = "too_fast", "turned too fast", "Repeat more slowly"
    IMPOSSIBLE = "impossible", "impossible range", "Check its strap and wires"
    BORDERLINE = "borderline", "angle in doubt", "Grade this one by eye"
    NOISY = "noisy", "noisy at rest", "Relax; clean skin, new electrodes"
    BASELINE = "baseline", "baseline moves", "Use the raw output; tape its lead down"
    INSENSITIVE = "insensitive", "could hide a flicker", "Too noisy for a 0; check by touch"
    PASSIVE = "passive", "passive movement or electrodes off", "Let the patient lift; check the electrodes"
    UNCLEAR = "unclear", "sEMG is unclear", "Say whether the patient did it alone"
    OTHER_TEST = "other_test", "another test was done", "Choose that test"
    UNSEEN = "unseen", "no movement seen", "The motion sensor belongs there"
    LOST_SAMPLES = "lost_samples", "lost samples", "Check its cable, then repeat"
    SENSOR_RESET = "sensor_reset", "sensor reset", "Check its power wire, then repeat"
    READS_ZEROS = "reads_zeros", "reads zeros", "Check its power wire, then repeat"
    STUCK = "stuck", "readings stuck", "Check its wires, or replace it"
    UNPLUGGED = "unplugged", "unplugged", "Plug it back in, then repeat"
    NO_SIGNAL = "no_signal", "no signal", "Connect it, then repeat"
    ENVELOPE = "envelope", "not raw sEMG", "It sends an envelope; use the raw output"
    TOO_SLOW = "too_slow", "too few samples", "Its sketch must send 1000 a second"
    WRONG_RATE = "wrong_rate", "wrong rate", "Set rate_hz to its sketch's rate"
    WRONG_CHANNELS = "wrong_channels", "wrong channels", "List one muscle for each channel"
    NO_REST = "no_rest", "no rest before it", "Keep the limb still first, then lift"
    TOO_LONG = "too_long", "held too long", "Lower the limb within a minute"
    UNFINISHED = "unfinished", "lift not finished", "Lower the limb before ending the exam"
    TOO_SMALL = "too_small", "movement too small", "Grade this one by eye"
    TOO_SHORT = "too_short", "ended too soon", "Let the patient try for a few seconds"
    POSITION = "position", "not against gravity", "If lying down, choose that position"
    NOT_LEVEL = "not_level", "not a level sweep", "Support the limb, or choose another position"
    WRONG_MOVEMENT = "wrong_movement", "wrong movement", "Keep to one plane, with no turning"
    STARTS_HIGH = "starts_high", "started too high", "Lower the limb first, then lift"
    TRUNK_ONLY = "trunk_only", "only the trunk moved", "Keep the trunk still, then repeat"
    NOT_PUSHED = "not_pushed", "no push to grade", "Push once the limb stays up alone"
    NOT_TESTABLE = "not_testable", "not testable", "The joint has under half its range"
    ANTAGONIST = "antagonist", "wrong muscle fires", "Its opposite is working; check by touch"
    OFF_PROMPT = "off_prompt", "not on the prompts", "Tone or a faint flicker; check by touch"
    NO_PRIME_MOVER = "no_prime_mover", "no prime mover", "Put electrodes on the tested muscle"
    NOT_TESTED = "not_tested", "nothing was tested", "Ask for a lift, or for attempts"
    UNCONFIRMED = "unconfirmed", "0 was not confirmed", "Repeat the test, and check by touch"
    PASSIVE_RANGE = "passive_range", "moved by the therapist", "It shows the range, and is never graded"
    HANDLING = "handling", "moved into position", "The lifts begin after it"
    HELPED = "helped", "helped", "Let the patient lift alone"
    UNASKED = "unasked", "not asked for", "Wait for the prompt"
    BY_EYE = "by_eye", "graded by eye", "No sensor was used"
    UNCALIBRATED = "uncalibrated", "not calibrated", "Calibrate it, under Other test"
    DRIFTING = "drifting", "drifting", "Take it off between pushes"
    ERRATIC = "erratic", "wild readings", "Check its cell's wires, and its power"
    OVERLOADED = "overloaded", "overloaded", "Check its cell; calibrate again"
    TOO_BRIEF = "too_brief", "action too short", "It must last half a second; repeat it"
    TOO_LENGTHY = "too_lengthy", "action too long", "Press OK as soon as it ends; repeat it"
    UNSURE = "unsure", "model is unsure", "Score this one by eye"
    MODEL = "model", "model does not fit", "Use a model for these muscles and settings"
