"""What must remain of erased patients, to keep their exams from coming back: hashes, and numbers."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from mmtbox.core.dates import BY_HAND
from mmtbox.core.errors import DataError
from mmtbox.formats.durable import sole_writer, write_durably
from mmtbox.store.exam import Exam
from mmtbox.store.exam_folder import ExamName
from mmtlab.archive.corrections import Patient
from mmtlab.archive.layout import FORGOTTEN
from mmtlab.core.outputs import writing_to

FORMAT_VERSION = 1


@dataclass
class Forgotten:
    exams: set[str] = field(default_factory=set)  # each `ExamName.digest`
    patients: dict[str, str] = field(default_factory=dict)  # when each was erased, in UTC

    @classmethod
    def read(cls, archive: Path) -> "Forgotten":
        path = archive / FORGOTTEN
        return cls.parse(path.read_bytes(), path) if path.exists() else cls()

    @classmethod
    def parse(cls, content: bytes, source: object) -> "Forgotten":
        try:
            stored = json.loads(content)
            if (version := stored["format_version"]) <= FORMAT_VERSION:
                patients = {
                    key: datetime.fromisoformat(at).isoformat() for key, at in stored["patients"].items()
                }
                return cls(set(map(str, stored["exams"])), patients)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise DataError(f"{source}: is damaged, so erased patients could come back; restore it") from None
        raise DataError(f"{source}: is format {version}, newer than this mmtlab; upgrade mmtbox")

    def add_to(self, archive: Path) -> "Forgotten":
        """Returns all that the archive has now forgotten."""
        with writing_to(archive), sole_writer(archive):
            known = self.read(archive)
            known.exams |= self.exams
            known.patients |= {key: max(at, known.patients.get(key, at)) for key, at in self.patients.items()}
            stored = {
                "format_version": FORMAT_VERSION,
                "exams": sorted(known.exams),
                "patients": known.patients,
            }
            write_durably(archive / FORGOTTEN, json.dumps(stored, indent=1).encode())
        return known

    def has(self, name: ExamName) -> bool:
        return name.digest in self.exams

    def was_before_erasure(self, exam: Exam) -> bool | None:
        """For an exam that is new here. None if its date cannot tell. A number may be used again."""
        if (erased := self.patients.get(str(Patient(exam.box, exam.patient)))) is None:
            return False
        started, erased_at = datetime.fromisoformat(exam.started), datetime.fromisoformat(erased)
        if exam.date_source == BY_HAND:  # That is a local day, with no time.
            erased_on = erased_at.astimezone().date()
            return None if started.date() == erased_on else started.date() < erased_on
        if exam.date_source is None:
            return None
        return started <= erased_at
