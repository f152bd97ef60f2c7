"""The muscle test in collect mode. Until the therapist has graded it, nothing shows what the box found."""

from mmtbox.tasks.strength.screens.blind_prompter import BlindPrompter
from mmtbox.tasks.strength.screens.steps_dialog import SHOWN_S, MuscleTestDialog
from mmtbox.ui.flow import Dialog


class BlindDialog(MuscleTestDialog):
    """It asks no question and shows no repetition by itself, since either would depend on the sEMG."""

    prompter_type = BlindPrompter
    prompter: BlindPrompter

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
