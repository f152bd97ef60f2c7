"""A recording folder for each exam."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mmtbox.core.result import Row
from mmtbox.core.words import marked
from mmtbox.formats.recording import write_recording
from mmtlab.archive.reading import Archive, Entry, read_entry
from mmtlab.core.progress import on_all_cores
from mmtlab.exporting.rows import exam_row
from mmtlab.exporting.tables import write_table


def _name(entry: Entry) -> str:
    exam = entry.exam
    return marked(f"{entry.patient}/{exam.number:06d}-{exam.id[:8]}", "-simulated", exam.simulated)


def export_recordings(archive: Archive, paths: list[Path], folder: Path) -> int:
    written = on_all_cores([partial(_write, archive.folder, path, folder) for path in paths], "Exporting")
    paths = [path for path, has_samples in zip(paths, written, strict=True) if has_samples]
    archive.left_out["exams with no readable samples"] = written.count(False)

    def rows() -> Iterator[Row]:
        return ({"recording": _name(entry), **exam_row(entry)} for entry in archive.entries(paths))

    return write_table(folder / "index.csv", rows)


def _write(archive: Path, path: Path, folder: Path) -> bool:
    entry = read_entry(archive, path)
    if (recording := entry.samples()).streams:
        write_recording(recording, folder / _name(entry))
    return bool(recording.streams)
