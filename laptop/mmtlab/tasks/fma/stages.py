"""Brunnstrom stage from item scores: principal components, then a forest."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from onnx import TensorProto, compose, helper
from scipy.stats import spearmanr
from sklearn.decomposition import PCA
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats
from mmtbox.formats.cells import is_missing
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.model import SCORES
from mmtbox.tasks.fma.results import scores_of
from mmtbox.tasks.fma.scale import ITEMS, QUESTIONS, STAGE_ITEMS, STAGE_NAMES
from mmtlab.archive.archive import CorrectedExam
from mmtlab.learning import held_out
from mmtlab.learning.held_out import is_commonest, over_baseline
from mmtlab.learning.onnx_file import from_sklearn, graph_of, sealed
from mmtlab.learning.stats import Labels, classification, for_json
from mmtlab.tables.index import require_filled
from mmtlab.tables.sheets import read_sheet

COMPONENTS, TREES, DEPTH = 6, 30, 6
FORESTS = {"extra_trees": ExtraTreesClassifier, "random_forest": RandomForestClassifier}
DEPLOYED = "extra_trees"  # the better of the two in the paper
MIN_ASSESSMENTS = 4
_ROMAN = {name: str(value) for value, name in enumerate(("i", "ii", "iii", "iv", "v", "vi"), 1)}


@dataclass(frozen=True)
class Staged:
    """Assessments, each a person and their scores by number. The stages are among them."""

    rows: list[tuple[str, dict[int, int]]]
    simulated: bool = False
    notes: tuple[str, ...] = ()


def archive_stages(exams: list[CorrectedExam]) -> Staged:
    rows = [(str(corrected.patient), scores_of(corrected.exam.items)) for corrected in exams]
    return Staged(rows, any(corrected.exam.simulated for corrected in exams))


def table_stages(path: Path, person: str, encoding: str | None = None) -> Staged:
    """Reads columns item_1 to item_33, arm_stage and hand_stage. Stages may be Roman numerals."""
    sheet = read_sheet(path, [person], encoding=encoding)
    spellings = {n: [f"item {n}", f"item{n}", f"item {n:02d}", str(n)] for n in ITEMS}
    spellings |= {number: [f"{name} stage"] for number, name in STAGE_NAMES.items()}
    headings = {number: found for number, names in spellings.items() if (found := sheet.find(*names))}
    if not headings.keys() & STAGE_NAMES.keys():
        sheet.heading("arm_stage")
    people, notes = require_filled(sheet, person), list(sheet.notes)
    rows: list[dict[int, int]] = [{} for _ in people]
    for number, heading in headings.items():
        allowed = {str(score): score for score in QUESTIONS[number].scores}
        for row, cell in enumerate(sheet.identities(heading)):
            typed = _ROMAN.get(cell.lower(), cell) if number in STAGE_NAMES else cell
            if typed in allowed:
                rows[row][number] = allowed[typed]
            elif not is_missing(cell):
                notes.append(
                    f"{sheet.describe_cell(heading, row, ' or '.join(allowed))}; it counts as missing"
                )
    return Staged(list(zip(people, rows, strict=True)), notes=tuple(notes))


class _Stager:
    """A forest that gives a stage from the principal components of item scores and their sum."""

    def __init__(self, kind: str, scores: Floats, stages: Labels, seed: int) -> None:
        with_sum = np.hstack([np.eye(scores.shape[1]), np.ones((scores.shape[1], 1))])
        with np.errstate(invalid="ignore"):  # its shares of variance are not defined where all rows are alike
            pca = PCA(min(COMPONENTS, len(scores)), svd_solver="full").fit(scores @ with_sum)
        # Adding the sum and projecting are both linear, so one matrix does both.
        self._projection, self._shift = with_sum @ pca.components_.T, -pca.mean_ @ pca.components_.T
        self.forest = FORESTS[kind](TREES, max_depth=DEPTH, random_state=seed)
        self.forest.fit(self.components(scores), stages)

    def components(self, scores: Floats) -> Floats:
        return np.asarray(scores @ self._projection + self._shift)

    def to_onnx(self) -> Any:
        """Builds the graph. It projects in double precision, so that no value rounds across a threshold."""
        nodes = [
            helper.make_node("Cast", ["features"], ["wide"], to=TensorProto.DOUBLE),
            helper.make_node("MatMul", ["wide", "projection"], ["projected"]),
            helper.make_node("Add", ["projected", "shift"], ["shifted"]),
            helper.make_node("Cast", ["shifted"], ["components"], to=TensorProto.FLOAT),
        ]
        constants = {"projection": self._projection, "shift": self._shift}
        front = graph_of(nodes, constants, [len(self._projection)], len(self._shift))
        trees = compose.add_prefix(from_sklearn(self.forest, len(self._shift)), "forest_")
        graph = compose.merge_graphs(front.graph, trees.graph, [("components", "forest_features")])
        opsets = [*front.opset_import, *(each for each in trees.opset_import if each.domain)]
        return helper.make_model(graph, opset_imports=opsets)


def train_stage(number: int, staged: Staged, seed: int) -> tuple[bytes, dict[str, Any]]:
    """The model, and both forests' figures on held-out people. Raises `DataError` if there is too little."""
    needed = (*STAGE_ITEMS[number], number)
    whole = [(person, scores) for person, scores in staged.rows if scores.keys() >= set(needed)]
    if len(whole) < MIN_ASSESSMENTS:
        absent = next((n for n in needed if not any(n in scores for _, scores in staged.rows)), number)
        raise DataError(
            f"has {len(whole)} assessments with a stage and all its items; enter "
            + (f"item {absent}" if absent != number else "more")
        )
    people = np.array([person for person, _ in whole])
    table = np.array([[scores[n] for n in needed] for _, scores in whole])
    scores, stages = table[:, :-1].astype(float), table[:, -1]
    if len(set(stages)) < 2 or len(set(people)) < 2:
        raise DataError(f"has one {'class' if len(set(stages)) < 2 else 'person'} only; add other patients")
    figures: dict[str, Any] = {"assessments": len(whole), "incomplete": len(staged.rows) - len(whole)}
    for kind in FORESTS:
        predicted = np.zeros_like(stages)
        for train, test in held_out.by_group(people, seed):
            stager = _Stager(kind, scores[train], stages[train], seed)
            predicted[test] = stager.forest.predict(stager.components(scores[test]))
        spearman = spearmanr(stages, predicted).statistic if np.ptp(predicted) else None
        figures[kind] = classification(stages, predicted) | {"spearman": spearman}
        if kind == DEPLOYED:
            figures["over_baseline"] = over_baseline(stages == predicted, is_commonest(stages), people, seed)
    figures["people"] = len(set(people))
    stager = _Stager(DEPLOYED, scores, stages, seed)
    metadata = {
        "task": FMA,
        "algorithm": f"PCA and extra trees ({TREES} trees, depth {DEPTH})",
        "item": number,
        "input": SCORES,
        "from_items": STAGE_ITEMS[number],
        "scores": stager.forest.classes_,
        "training": {"simulated": staged.simulated, "people": len(set(people)), "seed": seed},
        "validation": figures[DEPLOYED],
    }
    expected = stager.forest.predict_proba(stager.components(scores))
    return sealed(stager.to_onnx(), for_json(metadata), scores, expected), figures
