"""The muscle test in collect mode. Until the therapist has graded it, nothing shows what the box found."""

from mmtbox.core.streams import ACTIVE, ASSISTED, ATTEMPT, PASSIVE, RESISTED, REST, START
from mmtbox.signals.motion import TOP_SHARE
from mmtbox.tasks.strength.marks import AT_START
from mmtbox.tasks.strength.measuring.measurer import AT_REST_DEG, PUT_DOWN_S, STAYED_UP_S
from mmtbox.tasks.strength.measuring.still_limb import TRIES
from mmtbox.tasks.strength.rules.protocol import SHOW_RESULT
from mmtbox.tasks.strength.screens.live_test import LiveMuscleTest
from mmtbox.tasks.strength.screens.prompter import WAITS_S, Prompter
from mmtbox.tasks.strength.screens.steps_dialog import SHOWN_S, MuscleTestDialog
from mmtbox.ui.flow import Context, Dialog


class BlindPrompter(Prompter):
    def __init__(self, context: Context, test: LiveMuscleTest) -> None:
        super().__init__(context, test)
        self.is_over = self._has_lifted = False
        self._peak_deg = self._last_up_s = 0.0
        self._pushing_since_s: float | None = None  # set if "You push" came during this movement

    def take_start_position(self, word: str = "") -> None:
        self._test.enter(AT_START, value=word)
        self.ask(PASSIVE)

    @property
    def step_when_skipped(self) -> str:
        if self.step in (PASSIVE, ASSISTED):
            return ACTIVE
        return ATTEMPT if self.step == ACTIVE and not self._has_lifted else SHOW_RESULT

    @property
    def step_behind_the_result(self) -> str:
        return RESISTED if self._has_lifted and self._conditions.against_gravity else ACTIVE

    def on_tick(self) -> None:
        motion, waited_s = self._buffers.motion, self._context.now_s - self._since_s
        if self.step == START:
            self._watch_for_the_start_position()
        elif motion and motion.moving and motion.turned_lately_deg(PUT_DOWN_S) > AT_REST_DEG:
            self._follow(motion.angle_deg)
        elif self._peak_deg:
            self._after_the_movement()
        elif self.step == REST and self._tries == TRIES:
            self.is_over = waited_s >= WAITS_S[REST]
        elif self.step in WAITS_S and waited_s >= WAITS_S[self.step]:
            self.ask(REST if self.step == ATTEMPT else ATTEMPT)

    def _follow(self, angle_deg: float) -> None:
        now_s, self._peak_deg = self._context.now_s, max(self._peak_deg, angle_deg)
        if is_up := angle_deg >= max(TOP_SHARE * self._peak_deg, self._conditions.handling_deg):
            self._last_up_s = now_s
        can_push = self.step == ACTIVE and self._conditions.against_gravity
        if self._steadiness.has_lasted(is_up and can_push, angle_deg, now_s):
            self._pushing_since_s = now_s
            self.ask(RESISTED)

    def _after_the_movement(self) -> None:
        peak_deg, since_s = self._peak_deg, self._pushing_since_s
        self._peak_deg, self._pushing_since_s = 0.0, None
        self._has_lifted |= self.step in (ACTIVE, RESISTED)
        if self.step == RESISTED:
            self.is_over = since_s is None or self._last_up_s - since_s >= STAYED_UP_S
        elif self.step == ACTIVE and self._conditions.against_gravity:
            self.ask(RESISTED)
        elif self.step == ACTIVE:
            self.is_over = True
        elif self.step != PASSIVE or peak_deg >= self._conditions.handling_deg:
            self.ask(ACTIVE)


class BlindDialog(MuscleTestDialog):
    """Leads the test with no question and no repetition shown, since either would depend on the sEMG."""

    prompter_type = BlindPrompter
    prompter: BlindPrompter

    def _on_pain(self) -> None:
        self.test.note_pain()
        self._go_to(SHOW_RESULT)

    def on_tick(self) -> Dialog:
        if self._is_timed_out:
            self.stop()
            return self._exits.summary()
        self.context.to_announce += self.test.repetitions[self._shown_count :]
        self._shown_count = len(self.test.repetitions)
        if self._dial:
            return self
        if self.current is not None and self.context.now_s - self._shown_s >= SHOWN_S:
            self._dismiss()
        self.prompter.on_tick()
        if self.current is None and (self._is_over or self.prompter.is_over):
            return self._confirmation()
        return self
