"""Parts as builders really buy and fit them. None may give a wrong grade, or stop the box for good."""

import errno
import shutil
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from guided import guided
from mmtbox import Settings, conclude
from mmtbox.core.settings import BuzzerSettings, EmgSettings
from mmtbox.core.streams import Block, Gap
from mmtbox.drivers.buzzer import Cue
from mmtbox.drivers.inputs import wait_a_tick
from mmtbox.drivers.sensor_table import pad_driver
from mmtbox.sim.bench import Bench
from mmtbox.sim.board import EnvelopeAmplifier, RawAmplifier
from mmtbox.sim.chips import SimulatedPins
from rig import lifts, rig
from test_drivers import assert_imu_samples_are_right, imu  # noqa: F401
from test_force import CALIBRATED, grade, pushed

ROOT = Path(__file__).parents[1]
BUZZING = Settings(buzzer=BuzzerSettings(enabled=True))


def tries_through(amplifier, folder, strength, **emg):
    """The results of a still limb's tries, and the board's problem."""
    with guided(folder, strength, Settings(emg=EmgSettings(**emg))) as r:
        r.bench.board.amplifier = amplifier
        r.wait(2)
        r.press("ok ok ok")
        end_s = r.bench.now_s() + 90
        r.until(lambda: r.bench.now_s() > end_s - 1 or any(each.step == "attempt" for each in r.shown))
        return [each for each in r.shown if each.step == "attempt"], r.box.status()["sensors"]["emg"][
            "problem"
        ]


@pytest.mark.parametrize(("protocol", "gain"), [("binary", 500), ("binary", 2000), ("text", 2000)])
def test_envelopes_are_refused_on_any_board(tmp_path, protocol, gain):
    tries, problem = tries_through(EnvelopeAmplifier(2000, gain, 100), tmp_path, 1, protocol=protocol)
    assert not any(each.label for each in tries)
    assert "sends an envelope" in problem


@pytest.mark.parametrize(("offset_mv", "inputs"), [(100, [0]), (900, None)])
def test_an_envelope_that_the_board_cannot_tell_still_gives_no_0_for_a_flicker(tmp_path, offset_mv, inputs):
    (tries,), _ = tries_through(EnvelopeAmplifier(2000, 1000, offset_mv, inputs), tmp_path, 1)
    assert (tries.label, tries.withheld) == (None, "anterior: baseline moves")


@pytest.mark.parametrize("strength", [0, 1])
def test_the_recommended_amplifier_tells_0_from_1(tmp_path, strength):
    (tries,), _ = tries_through(RawAmplifier(noise_mv=4.9), tmp_path, strength)
    assert tries.label == str(strength)


def test_too_little_gain_gives_no_0(tmp_path):
    (tries,), _ = tries_through(RawAmplifier(200, 2500, noise_mv=4.9), tmp_path, 0, gain=200)
    assert (tries.label, tries.withheld) == (None, "anterior: could hide a flicker")


def read_pad(bench, pad, duration_s):
    readings = []
    for _ in range(round(duration_s / 0.02)):
        wait_a_tick(bench, [pad])
        readings += pad.poll(bench.now_s())
    causes = [each.cause for each in readings if isinstance(each, Gap)]
    return np.concatenate([[], *(each.values[:, 0] for each in readings if isinstance(each, Block))]), causes


@pytest.fixture
def pad():
    with closing(Bench(CALIBRATED, pushed(0))) as bench:
        yield bench, pad_driver(bench, CALIBRATED)


def test_a_pad_that_gives_its_revision_only_when_powered_up_starts(pad):
    assert pad[0].pad.registers[0x1F] == 0
    force_n, causes = read_pad(*pad, 2)
    assert (len(force_n) > 80, causes) == (True, [])


def test_another_chip_at_the_pads_address_is_named(pad):
    chip = pad[0].pad
    chip.read = lambda length, read=chip.read: b"\x12" if chip._pointer == 0x1F else read(length)
    assert len(read_pad(*pad, 2)[0]) == 0
    assert "unknown chip at 0x2A" in pad[1].problem


@pytest.mark.parametrize("code", [errno.EREMOTEIO, errno.EIO])
def test_failed_transfers_cost_the_pad_nothing(pad, code):
    read_pad(*pad, 2)
    pad[0].bus.next_errors[0x2A] = [code, code, 0, 0, 0] * 20
    force_n, causes = read_pad(*pad, 2)
    assert (len(force_n), causes) == (pytest.approx(160, abs=2), [])


def bus_of(wired):
    return wired.driver.chip._bus


@pytest.mark.parametrize("after", range(5))
def test_a_transfer_that_is_not_acknowledged_costs_the_motion_sensor_nothing(imu, after):  # noqa: F811
    imu.run(1)
    bus_of(imu).next_errors[0x68] = [0] * after + [errno.EREMOTEIO]
    imu.run(1)
    assert_imu_samples_are_right(imu.blocks)
    assert (imu.causes, imu.driver.lost) == ([], 0)


@pytest.mark.parametrize("after", range(5))
def test_a_read_that_is_cut_short_costs_one_block_at_most_and_no_wrong_sample(imu, after):  # noqa: F811
    imu.run(1)
    bus_of(imu).next_errors[0x68] = [0] * after + [errno.EIO]
    imu.run(1)
    assert_imu_samples_are_right(imu.blocks)
    assert (imu.driver.lost <= 5, bool(imu.causes)) == (True, bool(imu.driver.lost))


def test_the_screen_is_right_through_failed_transfers(tmp_path):
    pictures = []
    for errors in ([], [0, errno.EREMOTEIO, 0, errno.EIO, 0, 0, 0, 0, 0, 0] * 50):
        with rig(tmp_path, lifts()) as r:
            r.bench.bus.next_errors[0x3C] = errors
            r.press("ok")
            pictures.append(r.bench.oled.pixels())
            assert r.box.status()["screen"]["problem"] is None
    assert np.array_equal(*pictures)


def test_a_clone_with_no_fifo_is_named(imu):  # noqa: F811
    imu.chip.identity, imu.chip.has_fifo = 0x75, False
    imu.run(2)
    assert "0x75 answers, but its FIFO stays empty" in imu.driver.problem


@pytest.mark.parametrize("wild_share", [0.05, 0.1, 0.2, 0.4])
def test_wild_results_give_the_right_force_or_none(tmp_path, wild_share):
    with rig(tmp_path, pushed(30), CALIBRATED) as r:
        r.bench.pad.wild_share = wild_share
        r.therapist.examine()
    last = r.exams()[-1].repetitions[-1]
    if wild_share < 0.15:
        assert last.peak_force_n == pytest.approx(30, rel=0.01)
    else:
        assert (last.peak_force_n, bool(last.force_fault)) == (None, True)


def test_wild_values_in_a_recording_are_not_its_peak():
    recording = pushed(30)
    recording.streams["force"][0].values[[1036, 1037, 1039, 1040], 0] = 170, 900, 400, 250
    assert conclude(grade(recording)).peak_force_n == 30


@pytest.mark.parametrize("counts", [0, -1, 180_000])
def test_a_pad_whose_reading_sticks_is_a_fault_and_no_missing_push(tmp_path, counts):
    with rig(tmp_path, pushed(150), CALIBRATED) as r:
        r.bench.pad.stuck_counts = counts
        r.therapist.examine()
    last = r.exams()[-1].repetitions[-1]
    assert (last.peak_force_n, last.force_fault) == (None, "stuck")


def test_a_button_that_is_closed_from_the_start_is_named_and_presses_nothing(tmp_path, monkeypatch):
    closed = {22}
    real = SimulatedPins.input
    monkeypatch.setattr(SimulatedPins, "input", lambda pins, pin: 0 if pin in closed else real(pins, pin))
    with rig(tmp_path, lifts()) as r:
        first = r.box.screen
        r.wait(5)
        assert not r.box.shutting_down
        assert r.box.status()["buttons"]["problem"].startswith("OK stuck down")
        assert r.bench.oled.pixels()[-9].all()  # the banner
        closed.clear()
        r.wait(1)
        assert (r.box.screen, r.box.status()["buttons"]["problem"]) == (first, None)
        r.press("ok")
        assert r.box.screen != first


def test_an_offset_of_a_third_of_a_g_is_allowed_for(tmp_path):
    (tmp_path / "imu-simulated.json").write_text('{"format_version": 1, "offset_g": [0.3, 0.3, -0.2]}')
    with rig(tmp_path, lifts((90, 1))) as r:
        r.bench.imu.offset_g = (0.3, 0.3, -0.2)
        r.therapist.examine()
    ((lift,),) = (exam.repetitions for exam in r.exams())
    assert (lift.label, lift.range_deg) == ("3", pytest.approx(90, abs=2))
    assert grade(r.exams()[0]) == [lift]


def lengths_s(pins):
    times_s, _ = zip(*list(pins.written[23])[1:], strict=True)
    return np.diff(times_s)


@pytest.mark.parametrize("cue", [Cue.RELAX, Cue.LOOK])
def test_beeps_keep_their_rhythm_however_late_the_loop_is(tmp_path, cue):
    with rig(tmp_path, lifts(), BUZZING) as r:
        sleep, rng = r.bench.sleep, np.random.default_rng(0)
        r.bench.sleep = lambda duration_s: sleep(duration_s + rng.uniform(0, 0.002))
        for _ in range(10):
            r.box.context.cue = cue
            r.wait(1.5)
            assert lengths_s(r.bench.pins)[-len(cue.value) :] == pytest.approx(cue.value, abs=0.025)


def test_a_buzzer_that_sounds_on_a_low_pin_is_silent_between_beeps_and_after_the_box_stops(tmp_path):
    with rig(tmp_path, lifts(), replace(BUZZING, buzzer=BuzzerSettings(enabled=True, active_low=True))) as r:
        r.box.context.cue = Cue.STEP
        r.wait(1)
    assert [level for _, level in r.bench.pins.written[23]] == [1, 0, 1, 1]
    assert 23 in r.bench.pins._pulled_up  # still an output


def test_a_screen_on_a_stuck_bus_is_announced_by_the_buzzer(tmp_path):
    with rig(tmp_path, lifts(), BUZZING) as r:
        r.bench.bus.is_stuck, r.bench.bus._occupy = True, lambda duration_s: None
        r.wait(5)
        assert lengths_s(r.bench.pins) == pytest.approx([0.7, 0.2, 0.7, 0.2, 0.7], abs=0.025)
        assert "bus is stuck" in r.box.status()["screen"]["problem"]
        r.press("down")
        r.wait(3)
        assert len(lengths_s(r.bench.pins)) == 11


def test_the_installer_starts_from_a_clone_made_on_windows(tmp_path):
    if not shutil.which("git"):
        pytest.skip("not installed: git")
    source, clone = tmp_path / "source", tmp_path / "clone"
    shutil.copytree(ROOT / "scripts", source / "scripts", ignore=shutil.ignore_patterns("__pycache__"))
    for attributes in ROOT.glob(".gitattributes"):
        shutil.copy(attributes, source)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "core.autocrlf=true"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Scripts"], ["clone", ".", clone]):
        subprocess.run([*git, *command], cwd=source, check=True, capture_output=True)
    run = subprocess.run(["bash", clone / "scripts/install_pi.sh", "--help"], capture_output=True, text=True)
    assert (run.returncode, run.stdout[:6]) == (0, "Usage:")
