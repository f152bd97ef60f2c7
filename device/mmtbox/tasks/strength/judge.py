"""One repetition's verdict, from its movement and its sEMG."""

from collections.abc import Callable
from dataclasses import replace

from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.settings import SEATED, SIDE_LYING, Settings
from mmtbox.core.streams import Floats
from mmtbox.signals.motion import Movement
from mmtbox.signals.muscles import MuscleTrack
from mmtbox.signals.quality import ACTIVE_RATIO, above_rest, channel_fault, silent_channel
from mmtbox.tasks.strength import features as feature
from mmtbox.tasks.strength.model import StrengthModel
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import grade_of_movement

LEVEL_SWING_SHARE, TWIST_SHARE = 0.5, 0.85


def _rounded(value: float) -> float:
    """Six figures: more than the sensors give, and few enough to hide rounding in the last bits."""
    return float(f"{value:.6g}")


class Judge:
    """Grades an exam's movements in turn, each against the patient's reference repetition."""

    def __init__(
        self, settings: Settings, position: str, model: StrengthModel | None, is_free: Callable[[float], bool]
    ) -> None:
        self._is_free = is_free
        self._settings = settings
        self._position = position
        self._model = model
        self._reference: dict[str, float] | None = None
        self._reference_number = 0

    @property
    def has_reference(self) -> bool:
        """A partial lift stands in as the reference only until a full one is made."""
        return self._reference is not None and self._is_full(self._reference)

    def forget(self, number: int) -> None:
        if number == self._reference_number:
            self._reference = None

    def ungraded(self, number: int, movement: Movement, fault: Fault | None) -> Repetition:
        """What the motion sensor alone can say."""
        features = feature.motion_features(movement) | {"side_lying": float(self._position == SIDE_LYING)}
        features = {name: _rounded(value) for name, value in features.items()}
        # The grade follows the range as it is shown.
        features["range_deg"] = round(movement.range_deg, 1)
        return Repetition(
            number=number,
            start_s=round(movement.start_s, 3),
            end_s=round(movement.end_s, 3),
            range_deg=features["range_deg"],
            fault=fault,
            peak_speed_dps=round(features["peak_speed_dps"], 1),
            smoothness=round(features["smoothness"], 3),
            hold_s=round(features["hold_s"], 2),
            features=features,
        )

    def grade(self, number: int, movement: Movement, track: MuscleTrack, floor_mv: Floats) -> Repetition:
        muscles = track.stream.channels
        whole = track.between(movement.start_s, movement.end_s)
        raised = track.between(*movement.span_above_s(0.5))
        rise = above_rest(whole, floor_mv)
        fault, artefact = channel_fault(whole)
        if not fault and (silent := silent_channel(whole, rise)) is not None:
            fault = Fault("flat", muscles[silent])
        if not fault and rise.max() < ACTIVE_RATIO:
            fault = Fault("passive")
        if not fault and self._position == SEATED and movement.gravity_share < LEVEL_SWING_SHARE:
            fault = Fault("position")

        repetition = self.ungraded(number, movement, fault)
        features = repetition.features | feature.muscle_features(whole, raised)
        is_wanted = not self._reference or (self._is_full(features) and not self.has_reference)
        is_reference = is_wanted and not fault and self._is_free(movement.start_s)
        if is_reference:
            self._reference, self._reference_number = features, number
        if self._reference and not fault:
            features = features | feature.ratio_features(features, self._reference, muscles)
        features = {name: _rounded(value) for name, value in features.items()}

        twisted = self._position == SEATED and LEVEL_SWING_SHARE <= movement.gravity_share < TWIST_SHARE
        against_gravity = self._position == SIDE_LYING and movement.gravity_share > TWIST_SHARE
        overlap = feature.co_contraction(whole)
        repetition = replace(
            repetition,
            flags=raised_flags(
                reference=is_reference, artefact=artefact, twist=twisted, tilted=against_gravity
            ),
            co_contraction=None if overlap is None else round(overlap, 3),
            muscles={
                muscle: {
                    "rms_mv": features[f"{muscle}_rms_mv"],
                    "share": round(float(whole.rms_mv[channel] / max(whole.rms_mv.sum(), 1e-12)), 3),
                    "median_frequency_hz": features[f"{muscle}_median_frequency_hz"],
                    "above_rest": round(float(rise[channel]), 2),
                }
                for channel, muscle in enumerate(muscles)
            },
            features=features,
        )
        return self._scored(repetition, muscles) if self._reference and not fault else repetition

    def keep_chosen_features(self, repetition: Repetition) -> Repetition:
        """Drops all but the configured set of features and the model's own."""
        names = feature.feature_names(self._settings.signal.features, tuple(repetition.muscles))
        names += self._model.features if self._model else ()
        return replace(
            repetition, features={n: repetition.features[n] for n in names if n in repetition.features}
        )

    def _is_full(self, features: dict[str, float]) -> bool:
        return features["range_deg"] >= self._settings.exam.full_range_deg

    def _scored(self, repetition: Repetition, muscles: tuple[str, ...]) -> Repetition:
        if self._model is None or self._model.misfit(self._settings, muscles):
            return replace(repetition, fault=Fault("model"))
        score, unfamiliar = self._model.score(repetition.features)
        if not abs(score) < 100:  # also catches NaN
            return replace(repetition, fault=Fault("model"))
        score = round(score, 3)
        grade, label = grade_of_movement(
            score, repetition.range_deg, self._position, "reference" in repetition.flags, self._settings.exam
        )
        flags = (*repetition.flags, *raised_flags(out_of_range=unfamiliar, demo=self._model.demo))
        interval = self._model.interval(score)
        return replace(
            repetition, score=score, score_interval=interval, grade=grade, label=label, flags=flags
        )
