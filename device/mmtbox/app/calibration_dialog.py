"""Calibrating the force pad by the buttons."""

import math

from mmtbox.core.errors import HardwareError
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.nau7802 import (
    MASS_LIMITS_KG,
    USUAL_MASS_KG,
    WEIGHING_S,
    Nau7802,
    counts_per_newton,
    weighed,
)
from mmtbox.store.calibration import with_counts_per_n
from mmtbox.store.card import Card
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, Message
from mmtbox.ui.screens import Choice, Notice

TITLE = "Force pad"

# Each press changes the calibration mass by this much. Source: convention.
MASS_STEP_KG = 0.5


class CalibrationDialog(Dialog):
    """Each weighing comes a moment after its press, so that the hand has left."""

    def __init__(self, context: Context, card: Card, pad: Nau7802, home: Dialog) -> None:
        super().__init__(context)
        self._card, self._pad, self._home = card, pad, home
        self._empty: list[int] = []
        self._mass_kg, self._due_s = USUAL_MASS_KG, math.inf

    def screen(self) -> Screen:
        if self._due_s < math.inf:
            return Notice(TITLE, "Weighing", "Hands off")
        if self._empty:
            return Choice(TITLE, f"{self._mass_kg:g} kg", "stand this mass on it", "OK: weigh")
        return Notice(TITLE, "Empty it", "Lay it face up, with nothing on it", ("▲ back", "OK: weigh"))

    def on_press(self, press: Press) -> Dialog:
        if self._due_s < math.inf:
            return self
        if press is Press.OK:
            self._due_s = self.context.now_s + WEIGHING_S
        elif not self._empty:
            return self._home
        else:
            mass_kg = self._mass_kg + (MASS_STEP_KG if press is Press.UP else -MASS_STEP_KG)
            self._mass_kg = min(max(mass_kg, MASS_LIMITS_KG[0]), MASS_LIMITS_KG[1])
        return self

    def on_tick(self) -> Dialog:
        if self.context.now_s < self._due_s:
            return self
        self._due_s = math.inf
        try:
            if not self._empty:
                self._empty = weighed(self._pad)
                return self
            counts_per_n = counts_per_newton(self._empty, weighed(self._pad), self._mass_kg)
        except HardwareError as error:
            return self._end("Not changed", str(error))
        self._card.save_calibration(counts_per_n)
        self._pad.counts_per_n = counts_per_n
        self.context.settings = with_counts_per_n(self.context.settings, counts_per_n)
        return self._end("Calibrated", f"{counts_per_n:.0f} counts a newton. Take the mass off")

    def _end(self, headline: str, advice: str) -> Dialog:
        return Message(self.context, Notice(TITLE, headline, advice, ("", "OK: back")), then=self._home)
