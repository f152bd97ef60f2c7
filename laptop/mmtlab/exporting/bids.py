"""An EMG-BIDS data set: a subject for each patient, and a session for each exam."""

import csv
import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox.core.errors import append_if
from mmtbox.core.muscle_tests import ARM, TESTS
from mmtbox.core.result import Row
from mmtbox.core.settings import DELTOID
from mmtbox.core.streams import EMG
from mmtbox.core.version import VERSION
from mmtbox.formats.cells import as_text
from mmtbox.record.record import FiledExam
from mmtbox.tasks.task_table import task_named
from mmtlab.archive.archive import Archive, CorrectedExam, Opener
from mmtlab.core.progress import on_all_cores
from mmtlab.exporting.edf import EdfLayout
from mmtlab.exporting.recordings import result_rows
from mmtlab.importing.binary_formats import NO_SAMPLES
from mmtlab.pages.rendering import render

BIDS_VERSION = "1.11.0"
_EVENT_COLUMNS = {
    "label": "The MMT grade that the box showed",
    "score": "The model's score",
    "demo": "True if that model was trained on simulated data",
    "therapist_grade": "The therapist's MMT grade",
    "range_deg": "Range of the movement, in degrees",
    "step": "What the therapist had asked for",
    "reached_deg": "Its top, in degrees from the zero pose in the test's plane",
    "outcome": "Of a push: held, gave_way or collapsed",
    "reason": "Why the box gave that grade",
    "movement": "The movement that the box named",
    "withheld": "Why the box gave no result",
    "discarded": "True if the therapist discarded it",
}


def export_bids(archive: Archive, exams: list[FiledExam], folder: Path) -> int:
    subjects = on_all_cores(
        [partial(_write_session, archive.opener(each), folder) for each in exams], "Exporting"
    )
    archive.left_out["exams with no sEMG"] = subjects.count(None)
    simulated = exams[0].listing.name.simulated
    description = {
        "Name": append_if("mmtbox exams", " (SIMULATED)", simulated),
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "mmtlab", "Version": VERSION}],
    }
    _write_json(folder / "dataset_description.json", description)
    participants = [{"participant_id": each} for each in sorted(set(filter(None, subjects)))]
    _write_tsv(folder / "participants.tsv", participants)
    _write_json(folder / "events.json", {key: {"Description": text} for key, text in _EVENT_COLUMNS.items()})
    (folder / "README").write_text(render("bids-readme.txt", simulated=simulated), encoding="utf-8")
    return len(subjects) - subjects.count(None)


def _write_session(open_exam: Opener, root: Path) -> str | None:
    """Writes one exam, and returns its subject. None if it has no sEMG."""
    corrected = open_exam()
    exam, recording = corrected.exam, corrected.samples()
    if EMG not in recording.streams:
        return None
    layout = EdfLayout(recording)
    subject = f"sub-{corrected.patient.box}p{corrected.patient.short_label.replace('-', '')}"
    session = f"ses-{exam.number:06d}x{exam.id[:8]}"
    folder = root / subject / session / "emg"
    folder.mkdir(parents=True)
    stem = folder / f"{subject}_{session}_task-{exam.task}"
    noun = task_named(exam.task).noun
    events: list[Row] = []
    for row in result_rows(corrected):
        span_s = layout.file_time_s(np.array([row["start_s"], row["end_s"]]))
        onset_s, end_s = span_s.clip(0).round(4).tolist()
        timing = _event(onset_s, round(end_s - onset_s, 4), row.get("intended") or noun)
        events.append(timing | {key: row.get(key) for key in _EVENT_COLUMNS})
    layout.write(Path(f"{stem}_emg.edf"), [(each["onset"], each["duration"], noun) for each in events])
    events += [_event(*hole, NO_SAMPLES) for hole in layout.holes_s()]
    if events:
        _write_tsv(Path(f"{stem}_events.tsv"), sorted(events, key=lambda event: event["onset"]))
    channels = [
        {
            "name": signal.label,
            "type": "EMG" if signal.stream == EMG else "MISC",
            "units": signal.unit,
            "sampling_frequency": signal.rate_hz,
            "target_muscle": _target_muscle(exam.side, signal.source) if signal.stream == EMG else None,
        }
        for signal in layout.signals
    ]
    _write_tsv(Path(f"{stem}_channels.tsv"), channels)
    _write_json(Path(f"{stem}_emg.json"), _sidecar(corrected, layout))
    return subject


def _event(onset_s: float, duration_s: float, kind: str) -> Row:
    return {"onset": onset_s, "duration": duration_s, "trial_type": kind}


def _target_muscle(side: str, muscle: str) -> str:
    return append_if(f"{side} {muscle}", " deltoid", muscle in DELTOID)


def _sidecar(corrected: CorrectedExam, layout: EdfLayout) -> dict[str, Any]:
    exam = corrected.exam
    limb = TESTS[exam.test].limb if exam.test in TESTS else ARM
    return {
        "TaskName": exam.task,
        "TaskDescription": append_if(
            f"{exam.side.capitalize()} {limb}, {exam.position}", ", SIMULATED", exam.simulated
        ),
        "SamplingFrequency": layout.rate_hz,
        "MeasuredSamplingFrequency": round(layout.measured_rate_hz, 3),
        "PowerLineFrequency": exam.settings.signal.mains_hz,
        "RecordingType": "continuous",
        "RecordingDuration": layout.duration_s,
        "SoftwareFilters": "n/a",
        "EMGReference": "Bipolar",
        "EMGPlacementScheme": "Other",
        "EMGPlacementSchemeDescription": "SENIAM's sites, if the manual was followed; not checked",
        "EMGChannelCount": sum(signal.stream == EMG for signal in layout.signals),
        "Gain": exam.settings.emg.gain,
        "ManufacturersModelName": "mmtbox",
        "DeviceSerialNumber": exam.box,
    }


def _write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _write_tsv(path: Path, rows: list[Row]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        columns = list(dict.fromkeys(key for row in rows for key in row))
        writer = csv.DictWriter(file, columns, restval="n/a", delimiter="\t", lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({key: _cell(value) for key, value in row.items() if value not in (None, "")})


def _cell(value: Any) -> Any:
    return as_text(" ".join(value.split())) if isinstance(value, str) else value
