"""The prompt on the screen, and when time or a steady limb moves it on."""

from mmtbox.core.streams import ACTIVE, ASSISTED, ATTEMPT, IMU, PASSIVE, RESISTED, REST, START, Mark
from mmtbox.drivers.buzzer import Cue
from mmtbox.tasks.strength.marks import AT_START
from mmtbox.tasks.strength.measuring.still_limb import LONGEST_REST_S, TRIES
from mmtbox.tasks.strength.rules.protocol import SHOW_RESULT, needed_step, step_when_skipped
from mmtbox.tasks.strength.screens.live_test import LiveMuscleTest
from mmtbox.tasks.strength.screens.pictures import Live
from mmtbox.ui.flow import Context
from mmtbox.ui.screens import bars_of

# A limb is steady while it gains no more than this. Source: convention.
STEADY_DEG = 3.0
# It has to stay so for this long. Source: convention.
STEADY_S = 1.0


class Steadiness:
    def __init__(self) -> None:
        self._since: tuple[float, float] | None = None

    def has_lasted(self, is_in_place: bool, angle_deg: float, now_s: float) -> bool:
        """Whether the limb has been steady for long enough. Call it at every tick."""
        if not is_in_place:
            self._since = None
            return False
        if self._since is None or angle_deg > self._since[1] + STEADY_DEG:
            self._since = (now_s, angle_deg)
        return now_s - self._since[0] >= STEADY_S


# If the limb does not move for this long when the patient is to lift, the box asks for tries.
# Source: convention.
LIFT_WAIT_S = 15.0
# "Try now" stays on the screen for this long. Source: convention.
TRY_S = 3.0

WAITS_S: dict[str, float] = {ACTIVE: LIFT_WAIT_S, ATTEMPT: TRY_S, REST: LONGEST_REST_S + 0.2}
_CUES: dict[str, Cue] = {ATTEMPT: Cue.TRY, REST: Cue.RELAX}
HEADLINES = {
    START: "Start position",
    PASSIVE: "You move it",
    ACTIVE: "Patient lifts",
    RESISTED: "You push",
    ATTEMPT: "Try now",
    REST: "Relax",
    ASSISTED: "Help the lift",
}


class Prompter:
    """Gives the prompts. `step` is None while a recording with no steps plays. `START` is a rest."""

    def __init__(self, context: Context, test: LiveMuscleTest) -> None:
        self._context, self._test, self._grader = context, test, test.grader
        self._buffers, self._conditions = test.grader.measurer.buffers, test.grader.conditions
        self.step: str | None = None
        self._since_s, self._tries, self._steadiness = context.now_s, 0, Steadiness()

    def begin(self) -> None:
        pose = self._buffers.pose()
        is_in_place = pose is None or self._conditions.is_at_start(pose)
        self.ask(PASSIVE if is_in_place else START, self._context.settings.exam.rest_s)

    def ask(self, step: str, since_s: float | None = None) -> None:
        """Prompts for a step from now, or from a time in the exam that is just past."""
        now_s, exam = self._context.now_s, self._test.exam
        if step == ATTEMPT:
            self._tries = self._tries % TRIES + 1 if self.step == REST else 1
        self.step, self._since_s, self._steadiness = step, now_s, Steadiness()
        self._context.cue = _CUES.get(step, Cue.STEP)
        time_s = round(exam.time_s(now_s) if since_s is None else since_s, 3)
        exam.record(Mark(time_s, REST, value=START) if step == START else Mark(time_s, step))

    def choose(self, step: str) -> None:
        """Takes the therapist's choice, which begins afresh even if it is the present step."""
        self.step = None
        self.ask(step)

    def take_start_position(self, word: str = "") -> None:
        self._test.enter(AT_START, value=word)
        exam = self._grader.interpretation
        self.ask(RESISTED if exam.has_full_lift and needed_step(exam) == RESISTED else PASSIVE)

    @property
    def step_when_skipped(self) -> str:
        return step_when_skipped(self.step or REST, self._grader.interpretation)

    @property
    def step_behind_the_result(self) -> str:
        """The step that goes on unseen. A push is plain, but a lift might be the therapist's."""
        can_push = self._grader.interpretation.has_full_lift and self._conditions.against_gravity
        return RESISTED if can_push else REST

    def restart_wait(self) -> None:
        self._since_s = self._context.now_s

    def on_tick(self) -> str | None:
        """Moves the prompt on. If no lift has come, it returns what is to follow."""
        if self.step == START:
            self._watch_for_the_start_position()
        elif self.step == ACTIVE and self._is_held_up():
            self.ask(RESISTED)
        elif self._grader.measurer.is_in_motion or IMU in self._context.down:
            self.restart_wait()
        elif self.step in WAITS_S and self._context.now_s - self._since_s >= WAITS_S[self.step]:
            if self.step == ACTIVE:
                return (
                    self.step_when_skipped if self.step_when_skipped not in (RESISTED, SHOW_RESULT) else None
                )
            self._after_the_wait()
        return None

    def _watch_for_the_start_position(self) -> None:
        if self._conditions.along_limb is None or (pose := self._buffers.pose()) is None:
            return
        nearness_deg, now_s = -abs(self._conditions.slope_error_deg(pose)), self._context.now_s
        if self._steadiness.has_lasted(self._conditions.is_at_start(pose), nearness_deg, now_s):
            self.take_start_position()

    def _is_held_up(self) -> bool:
        """Whether the patient holds the limb steady at the top, so that a break test may follow at once."""
        exam, angle_deg, is_up = self._grader.interpretation, 0.0, False
        if self._grader.moving and self._conditions.against_gravity and exam.joint.is_testable:
            angle_deg, is_deaf = (
                self._buffers.angle_deg(exam.plane),
                any(m.is_vouched for m in exam.movements),
            )
            is_up = angle_deg >= exam.joint.full_deg and (is_deaf or self._buffers.is_working() is not False)
        return self._steadiness.has_lasted(is_up, angle_deg, self._context.now_s)

    def _after_the_wait(self) -> None:
        if self.step == ATTEMPT:
            self.ask(REST)
        elif self._tries < TRIES:
            self.ask(ATTEMPT)
        elif not self._grader.measurer.is_trying:  # A round that gave no entry was broken by a movement.
            self.ask(ACTIVE)

    @property
    def _has_seen_nothing(self) -> bool:
        is_late = self._context.now_s - self._since_s >= LIFT_WAIT_S
        return is_late and not self._test.repetitions

    def screen(self, action: str) -> Live:
        exam, test = self._grader.interpretation, self._conditions.test
        can_push = exam.has_full_lift and self._conditions.against_gravity
        step = self.step or (RESISTED if can_push else ACTIVE)
        headline, advice = HEADLINES[step], test.prompts.get(step, f"attempt {self._tries} of {TRIES}")
        if self._test.is_blind:
            advice = "Only if it has the full range" if step == RESISTED else advice
            return Live(self._test.title, step, headline, advice, None, 0.0, (), action)
        latest = next((each for each in reversed(self._test.repetitions) if not each.discarded), None)
        if latest and latest.step == step == ACTIVE and latest.label:
            headline = "Once more"
        elif latest and latest.step == step == RESISTED and latest.is_held_short_of_its_limit:
            headline = "Push harder"
        elif step == PASSIVE and self._has_seen_nothing:
            advice = f"Not moving? Sensor on the {test.sensor_on}"
        angle_deg, force_n = max(0, round(self._buffers.angle_deg(exam.plane))), self._buffers.force_n()
        if (
            step == START
            and self._conditions.along_limb is not None
            and (pose := self._buffers.pose()) is not None
        ):
            angle_deg = round(abs(self._conditions.slope_error_deg(pose)))
        shown_n = round(force_n) if force_n is not None and step == RESISTED else None
        bars = bars_of(self._buffers.activity())
        return Live(
            self._test.title, step, headline, advice, angle_deg, exam.joint.range_deg, bars, action, shown_n
        )
