"""A muscle test's ranges, from and to."""

import pytest

from helpers.measured_limb import WITH_PAD, at_the_box

ENDS = ("passive_from_deg", "passive_to_deg", "active_from_deg", "active_to_deg")


@pytest.mark.parametrize(
    ("slope_deg", "presses", "ends_deg"),
    [(0, (), (0, 135, 0, 70)), (25, ("down", "ok"), (25, 135, 25, 70)), (25, ("ok",), (None,) * 4)],
    ids=["normal", "stiff", "a raised bed, or stiff"],
)
def test_a_contracture_has_its_angles_on_the_therapists_word(tmp_path, slope_deg, presses, ends_deg):
    with at_the_box(tmp_path / "card", WITH_PAD, slope_deg) as limb:
        while limb.rig.asks == "choose":
            limb.press(limb.rig.towards(test="elbow-flexion"))
        limb.go(7).press(*presses).go(1).arc(135).go(3).arc(70)
        while limb.rig.asks != "result" and limb.presses < 40:
            limb.press(limb.rig.towards(answer="yes")).go(1)
        assert tuple(limb.rig.result[key] for key in ENDS) == pytest.approx(ends_deg, abs=1.5)
        assert limb.rig.result["available_range_deg"] == pytest.approx(135 - slope_deg, abs=1.5)
