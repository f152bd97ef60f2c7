"""The real box on simulated chips, to be driven by its sensors and buttons alone."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmtbox.app.box import Box
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION, STRENGTH
from mmtbox.core.streams import Mask
from mmtbox.formats.config import load_settings
from mmtbox.formats.recording import Recording
from mmtbox.sim import navigation
from mmtbox.sim.bench import Bench, World
from mmtbox.sim.chips import COUNTS_PER_N
from mmtbox.tasks.measure.joints import JOINTS
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.tasks.strength.screens.pictures import ProposedResult
from mmtbox.tasks.strength.screens.questions import Question


class Rig(ExitStack):
    """A box on a bench, as a context manager. The chips feel `world`, and any force pad is calibrated."""

    def __init__(self, world: World, config_path: str | Path, data_dir: str | Path) -> None:
        super().__init__()
        settings = load_settings(config_path)
        if settings.pad.enabled:
            settings = replace(settings, pad=replace(settings.pad, counts_per_n=COUNTS_PER_N))
        with ExitStack() as stack:
            self.bench = stack.enter_context(closing(Bench(settings, Recording({}))))
            self.bench.world = world
            self.box = stack.enter_context(Box(self.bench, settings, Path(data_dir)))
            self.push(stack.pop_all())

    @property
    def now_s(self) -> float:
        return self.bench.now_s()

    def tick(self) -> None:
        """Runs one turn of the box's loop, which takes at most 0.13 s of simulated time."""
        self.box.tick()

    def press(self, button: str) -> None:
        """Presses "up", "down" or "ok" briefly."""
        self.bench.pins.press(getattr(self.bench.buttons, button))

    @property
    def pixels(self) -> Mask:
        """The panel's memory."""
        return self.bench.oled.pixels()

    @property
    def asks(self) -> str:
        """What the screen wants. See `navigation.asks`."""
        return navigation.asks(self.box)

    @property
    def result(self) -> dict[str, Any] | None:
        """The result as the screen proposes it, or None."""
        screen = self.box.screen
        return screen.conclusion.to_json() if isinstance(screen, ProposedResult) else None

    def towards(
        self,
        patient: int = 1,
        side: str = "left",
        test: str = SHOULDER_FLEXION,
        position: str | None = None,
        answer: str | None = None,
        task: str = STRENGTH,
    ) -> str:
        """The next button that a person would press to begin that exam, or to give that answer or grade."""
        if answer is None:
            usual, *_ = (*(TESTS | JOINTS)[test].positions, BY_EYE)
            wish = navigation.Wish(patient, side, task, test, position or usual)
            return navigation.towards_exam(self.box, wish).value
        screen = self.box.screen
        if answer in GRADE_LABELS:
            return navigation.towards_grade(screen, answer).value
        return navigation.towards_answer(screen, answer).value if isinstance(screen, Question) else "ok"
