"""Measuring one joint on one side. Each push or arc is a trial, with no press."""

from mmtbox.core.causes import Cause
from mmtbox.core.live_exam import LiveExam
from mmtbox.core.settings import MEASURE, SHOULDER_FLEXION, STREAMS_OF_TASK
from mmtbox.core.streams import (
    ACTIVE,
    DISCARD,
    END,
    FORCE,
    IMU,
    PASSIVE,
    RESISTED,
    TITLE_OF_SENSOR,
    Block,
    Gap,
    Mark,
)
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.buzzer import Cue
from mmtbox.drivers.sensor_table import fitted
from mmtbox.signals.posture import Posture
from mmtbox.tasks.measure.joints import JOINTS
from mmtbox.tasks.measure.results import BREAK, MAKE, Trial, in_units, series_of
from mmtbox.tasks.measure.screens import Gauges
from mmtbox.tasks.measure.summary import BestsDialog, Visit, title_of
from mmtbox.tasks.measure.trials import JOINT, SLOPE_QUESTION, SUPPORT, UNKNOWN, TrialFinder
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamDialog, ExamRequest, Menu, Option, dialled
from mmtbox.ui.screens import Notice

# After OK, the box waits this long for the pad to be taken off the limb. Source: convention.
RELEASE_S = 3.0

_INSTRUCTIONS = {
    ACTIVE: "Active: patient moves",
    PASSIVE: "Passive: you move it",
    MAKE: "Make test: you hold",
    BREAK: "Break test: you push",
}
_STEP_OF_KIND = {ACTIVE: ACTIVE, PASSIVE: PASSIVE, MAKE: ACTIVE, BREAK: RESISTED}
_GO_ON, _CANCEL = Option("Go on", "▲▼ for a change"), Option("Cancel all", "nothing will count")
SLOPE_ANSWERS = {
    Option("Not sure", "gives the arc alone"): UNKNOWN,
    Option("The joint", "it is at that angle"): JOINT,
    Option("Bed or strap", "joint is at its start"): SUPPORT,
}


class MeasureDialog(ExamDialog):
    """Shows the live figures. Up says what comes next, Down changes the last trial, and OK ends."""

    def __init__(self, context: Context, request: ExamRequest, visit: Visit = ()) -> None:
        subject, settings = request.subject, context.settings
        self._joint, self._title = JOINTS[subject.test or SHOULDER_FLEXION], title_of(subject)
        self.finder = TrialFinder(Posture(self._joint, subject.position, settings))
        self._streams = fitted(STREAMS_OF_TASK[MEASURE], settings)
        self._exam: LiveExam[Trial] = LiveExam(
            subject, settings, self.finder, self._streams, None, context.now_s
        )
        super().__init__(context, self._exam, request.home)
        self._bests = BestsDialog(context, request, visit, MeasureDialog)
        for stream, cause in context.down.items():
            self._exam.push(Gap(stream, context.now_s, cause))
        self._asked, self._kind_since = str(ACTIVE), 0
        self._menu: Menu | None = None
        self._marks: dict[Option, tuple[str, int]] = {}  # each option's action, and its trial
        self._ends_by_s: float | None = None  # once OK has been pressed
        self.has_ended = False

    @property
    def _working(self) -> list[str]:
        return [stream for stream in self._streams if stream not in self.context.down]

    @property
    def kinds(self) -> list[str]:
        """What the therapist can ask for. With the motion sensor, a push that moves the limb is a break."""
        if IMU not in self._working and FORCE in self._working:
            return [MAKE, BREAK]
        return [ACTIVE, PASSIVE, *[BREAK] * (FORCE in self._streams)]

    def screen(self) -> Screen:
        if self.has_ended and self._menu:
            angle_deg = self._joint.joint_deg(self.finder.unexplained_slope_deg or 0.0)
            return self._menu.screen(f"Starts at {angle_deg:.0f}°. Why?", "OK")
        if self._menu:
            return self._menu.screen(self._title)
        if not self._working and (notice := self.context.sensor_notice(self._streams, ("", "OK: end"))):
            return notice
        motion, force_n = self.finder.motion, self.finder.pushes.force_n or 0.0
        is_ready = IMU not in self._working or (motion and motion.bias and motion.bias.known)
        if not (is_ready or self.finder.trials or round(force_n)):
            advice = f"Sensor on {self._joint.sensor_on}. Keep still for a moment"
            return Notice(self._title, self._joint.start, advice, ("", "OK: back"))
        figures = {FORCE: f"{force_n:.0f} N", IMU: f"{motion.angle_deg:z.0f}°" if motion else "0°"}
        shown = tuple(figures[stream] for stream in self._working)
        return Gauges(self._title, shown, self._lines(), f"▲ {self._next_kind} ▼ menu")

    @property
    def kind(self) -> str:
        """What the next trial is meant to be. A sensor that comes or goes changes the choice."""
        return self._asked if self._asked in self.kinds else self.kinds[0]

    @property
    def _next_kind(self) -> str:
        return dialled(self.kinds, self.kind, Press.UP)

    def _lines(self) -> tuple[str, str]:
        """The latest trial and its series; or, until there is one, what to do."""
        kept = [each for each in self.finder.trials[self._kind_since :] if not each.discarded]
        if not kept:
            return _INSTRUCTIONS[self.kind], self._hint()
        last = kept[-1]
        if last.fault:
            return f"No {last.kind} trial:", last.fault.cause
        series = series_of(self.finder.trials)[last.kind]
        best, mean = (in_units(value, last.kind) for value in (series.values[0], series.mean))
        rest = f"{series.spread:.0%} apart" if series.differs else f"mean {mean}"
        count = sum(
            each.kind == last.kind and not (each.fault or each.discarded) for each in self.finder.trials
        )
        return f"{last.kind.capitalize()} {count}: {last.in_words}", f"best {best}, {rest}" * (count > 1)

    def _hint(self) -> str:
        if self.context.down.get(FORCE) == Cause.UNCALIBRATED:
            return "Pad is not calibrated"
        if missing := [name for name in self._streams if name not in self._working]:
            return f"No {TITLE_OF_SENSOR[missing[0]]}"
        return "Or a push on the pad" if self.kind == ACTIVE and FORCE in self._working else ""

    def on_samples(self, event: Block | Gap) -> Dialog:
        if not self.has_ended:
            self._take(self._exam.push(event))
        return self

    def _take(self, trials: list[Trial]) -> None:
        """The file is made at the first trial, so that a joint that was chosen by mistake leaves none."""
        if self.finder.trials and self._exam.brief is None:
            trials = self._exam.begin(self.context.card)
        if trials:
            self._active_s, self.context.cue = self.context.now_s, Cue.STEP
            self.context.to_announce += trials

    def _enter(self, action: str, number: int = 0, value: str = "") -> None:
        time_s = round(self._exam.time_s(self.context.now_s), 3)
        self._take(self._exam.record(Mark(time_s, action, number, value)))

    def on_tick(self) -> Dialog:
        if self._is_timed_out:
            self.stop()
            return self._home
        if self.has_ended or self._ends_by_s is None:
            return self
        if self.finder.pushes.is_loaded and self.context.now_s < self._ends_by_s:
            return self  # A push counts only once the pad is off again.
        self._end()
        if self.finder.unexplained_slope_deg is None:
            return self._leave()
        self._menu = Menu(SLOPE_ANSWERS)
        return self

    def on_press(self, press: Press) -> Dialog:
        self._active_s = self.context.now_s
        if self._menu and press is Press.OK:
            chosen, self._menu = self._menu.chosen, None
            return self._choose(chosen)
        if self._menu:
            self._menu.turn(press)
        elif press is Press.UP:
            self._asked, self._kind_since = self._next_kind, len(self.finder.trials)
            self._enter(_STEP_OF_KIND[self.kind])
        elif press is Press.DOWN:
            self._open_menu()
        else:
            self._ends_by_s = self._ends_by_s or self.context.now_s + RELEASE_S
            return self.on_tick()
        return self

    def _open_menu(self) -> None:
        self._marks = {}
        for trial in [each for each in self.finder.trials if each.value and not each.discarded][-1:]:
            note = f"{trial.kind} {trial.in_words}"
            (other,) = set(trial.possible_kinds) - {trial.kind}
            self._marks[Option("Discard last", note)] = DISCARD, trial.number
            self._marks[Option(f"It was {other}", note)] = other, trial.number
        self._menu = Menu([_GO_ON, *self._marks, _CANCEL])

    def _choose(self, option: Option) -> Dialog:
        if option in SLOPE_ANSWERS:
            self._enter(SLOPE_QUESTION, value=SLOPE_ANSWERS[option])
            return self._leave()
        if option is _CANCEL:
            self._end()
            for trial in list(self.finder.trials):
                self._enter(DISCARD, trial.number)
            return self._leave()
        if option in self._marks:
            self._enter(*self._marks[option])
        return self

    def _end(self) -> None:
        if not self.has_ended:
            self.has_ended = True
            self._take(self._exam.record(Mark(round(self._exam.latest_s, 3), END)))

    def stop(self) -> None:
        self._end()
        self._exam.finish()

    def _leave(self) -> Dialog:
        self.stop()
        return self._bests.showing(series_of(self.finder.trials))
