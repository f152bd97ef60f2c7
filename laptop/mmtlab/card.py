"""The model card: what a model is, and what its figures do and do not show."""

from mmtbox.grading.model import Model

SIMULATED_WARNING = """\
**DEMO: trained on simulated people only.** The simulator assumes how sEMG amplitude rises with the
grade, and the model learns that assumption. The figures below show how well it did so. They say nothing
about patients, and the box marks every score from this model DEMO.

"""
SPLITS = {"by_person": "Whole people", "random_split": "Random repetitions"}


def model_card(model: Model, command: str) -> str:
    metadata, training = model.metadata, model.metadata["training"]
    people = "simulated people" if model.demo else "people"
    figures = "\n".join(
        "| {} | {r2:.3f} | {rmse:.3f} | {mae:.3f} | {mbe:+.3f} |".format(title, **metadata["validation"][key])
        for key, title in SPLITS.items()
    )
    features = "\n".join(
        f"| `{name}` | {unit} | {low:.3g} | {high:.3g} |"
        for name, unit, (low, high) in zip(
            model.features, metadata["units"], metadata["feature_ranges"], strict=True
        )
    )
    return f"""\
# Strength model

{SIMULATED_WARNING if model.demo else ""}It scores one shoulder flexion on the MMT scale. \
The box then holds the grade inside what the scale allows.

| | |
|---|---|
| Made by | `{command}` |
| Algorithm | {metadata["algorithm"]}, with the scaler inside the file |
| Training data | {training["repetitions"]} repetitions of {training["people"]} {people} |
| Muscles | {", ".join(model.muscles)} |
| Filter | {model.signal.filter} |
| Orientation | {model.signal.orientation} |
| SHA-256 | `{model.sha256}` |

The same command and library versions give the same file.

## Cross-validation on {people}

Errors are in grades. Bias is predicted minus actual.

| Held out | R² | RMSE | MAE | Bias |
|---|---|---|---|---|
{figures}

## Features

A feature outside its training range counts as the nearest end of it. One far outside also flags the
repetition `out_of_range`.

| Feature | Unit | Lowest | Highest |
|---|---|---|---|
{features}
"""
