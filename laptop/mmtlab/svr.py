"""The support vector regression, and its error on repetitions that it has not seen."""

import numpy as np
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold, KFold, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVR

from mmtbox.signals.streams import Floats
from mmtlab.table import TrainingTable

FOLDS = 5
PENALTY, EPSILON = 10.0, 0.05
# A wide kernel keeps the score smooth between the people it was trained on.
GAMMA_TIMES_FEATURES = 0.15

Errors = dict[str, float]


def _pipeline(table: TrainingTable) -> Pipeline:
    gamma = GAMMA_TIMES_FEATURES / len(table.features)
    # Far from its data an RBF falls back to the middle, which would mark down the very strongest lifts.
    held_in_range = MinMaxScaler(clip=True)
    return make_pipeline(held_in_range, StandardScaler(), SVR(C=PENALTY, epsilon=EPSILON, gamma=gamma))


def fit(table: TrainingTable) -> Pipeline:
    return _pipeline(table).fit(table.rows, table.grades)


def describe(pipeline: Pipeline) -> str:
    svr = pipeline[-1]
    return f"SVR ({svr.kernel} kernel, C {svr.C:g}, epsilon {svr.epsilon:g}, gamma {svr.gamma:.4g})"


def errors(actual: Floats, predicted: Floats) -> Errors:
    """In grades. A positive `mbe` means that the model scores too high."""
    off = predicted - actual
    figures = {
        "r2": r2_score(actual, predicted),
        "rmse": np.sqrt(np.square(off).mean()),
        "mae": np.abs(off).mean(),
        "mbe": off.mean(),
    }
    return {name: round(float(value), 4) for name, value in figures.items()}


def validate(table: TrainingTable, seed: int) -> dict[str, Errors]:
    """Cross-validation with whole people held out, and with repetitions held out at random."""
    splits = {
        "by_person": GroupKFold(min(FOLDS, table.person_count)).split(table.rows, groups=table.people),
        "random_split": KFold(FOLDS, shuffle=True, random_state=seed).split(table.rows),
    }
    return {
        name: errors(table.grades, cross_val_predict(_pipeline(table), table.rows, table.grades, cv=folds))
        for name, folds in splits.items()
    }
