"""A patient's latest results as a few lines of plain text, to paste into the medical record."""

from collections.abc import Iterator

from mmtlab.reporting.history import History
from mmtlab.tasks.fma.history import FmaHistory
from mmtlab.tasks.strength.history import StrengthHistory
from mmtlab.tasks.strength.visits import Visit


def record_text(history: History) -> str:
    lines = ["SIMULATED PATIENT"] if history.patient.simulated else []
    for own in history.of_task.values():
        if isinstance(own, StrengthHistory):
            lines += _muscle_tests(own)
        elif isinstance(own, FmaHistory):
            lines += _fugl_meyer(own)
    lines += [f"Note: {caveat}" for caveat in history.dossier.caveats]
    lines.append(f"Measured with mmtbox, a research tool; patient {history.patient.short_label}.")
    # Some record systems take nothing but ASCII.
    return "\n".join(lines).replace("−", "-").replace("°", " deg").replace("\N{NO-BREAK SPACE}", " ")


def _muscle_tests(history: StrengthHistory) -> Iterator[str]:
    for test in history.tests():
        for side in ("left", "right"):
            if visit := test.latest().get(side):
                since = [
                    f" Since {when}: {', '.join(each.text for each in changes)}."
                    for when, changes in test.since(side)
                ]
                yield f"{visit.when} {test.title}, {side}: {_finding(visit)}.{''.join(since)}"
            if withheld := test.withheld(side):
                yield f"{withheld.when} {test.title}, {side}: no grade ({withheld.reason})."
    for side, (when, score) in history.safe().items():
        yield f"{when} SAFE score, {side}: {score} of 10."


def _finding(visit: Visit) -> str:
    parts = [
        f"MMT {'at least ' * visit.at_least}{visit.label}/5{' (DEMO model)' * visit.demo}",
        visit.position.replace("by-eye", "by eye"),
    ]
    parts += [f"active range {visit.range_deg:.0f}°"] if visit.range_deg is not None else []
    parts += [f"passive {visit.passive_deg:.0f}°"] if visit.passive_deg else []
    return ", ".join(parts + ([f"force {visit.force_n:.0f} N"] if visit.force_n else []))


def _fugl_meyer(history: FmaHistory) -> Iterator[str]:
    for side, each in history.latest().items():
        total = each.sums["total"]
        score = (
            f"{total.points} so far, {total.missing} items missing"
            if total.missing
            else f"{total.points}/{total.maximum}"
        )
        since = "".join(f" Since {when}: {points:+d} points." for when, points in history.since(side))
        yield f"{each.when} Fugl-Meyer upper limb, {side}: {score}.{since}"
        if (newest := history.newest()[side]) is not each:
            yield f"{newest.when} Fugl-Meyer upper limb, {side}: items are missing, so it has no total."
