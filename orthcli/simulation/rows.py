"""The rows of a simulated study, before they have an outcome."""

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.arrays import Array, ranges
from orthcli.config.document import Document
from orthcli.config.studies import Covariate, StudyDesign
from orthcli.data.read import load
from orthcli.data.table import ColumnRequest
from orthcli.design.sources import columns_used
from orthcli.design.specification import Specification
from orthcli.errors import InputError

_DISTRIBUTIONS = ("normal", "uniform", "bernoulli", "choice", "balanced")


def check_study_design(study: StudyDesign, document: Document) -> None:
    """Refuse a `design` section that does not describe a study."""

    def refuse(key: str, why: str) -> InputError:
        return InputError(f"{document.place(('design', *key.split('/')))} {why}")

    if study.file:
        if others := sorted(study.model_fields_set - {"file"}):
            raise refuse(others[0], "would be ignored, since the file gives the rows. Remove one of them.")
        return
    if not (study.clusters and (study.size or study.times)):
        raise InputError(f"{document.place('design')} needs clusters, with size or times; or a file whose rows to use.")
    largest = max(study.size or [len(study.times or [])])
    if study.times and largest > len(study.times):
        raise refuse("times", f"has {len(study.times)} values, and a size is {largest}. Give a time for each row.")
    if study.clusters * largest * max(study.subgroups or [1]) > limits.SIMULATED_ROWS:
        raise refuse("clusters", f"could make more than the limit of {limits.SIMULATED_ROWS:,} rows. Use fewer.")
    for name, covariate in study.covariates.items():
        if sum(getattr(covariate, kind) is not None for kind in _DISTRIBUTIONS) != 1:
            raise refuse(f"covariates/{name}", f"needs exactly one of {', '.join(_DISTRIBUTIONS)}.")
        if name in ("cluster", "subgroup", "time"):
            raise refuse(f"covariates/{name}", "has the name of a column that every design makes. Rename it.")
        if covariate.level == "subgroup" and not study.subgroups:
            raise refuse(
                f"covariates/{name}/level", "is subgroup, and the design has none. Add subgroups, or change the level."
            )


def read_design_file(study: StudyDesign, document: Document, spec: Specification) -> pd.DataFrame:
    """Read every column of the file but the outcome, with ids kept exactly."""
    source, place = load(document.resolve(str(study.file)), spec.read_options), document.place("design.file")
    ids = {name.casefold() for name in columns_used(spec).labels}
    names = [name for name in source.columns if name.casefold() != spec.response.value.casefold()]
    labels = {name: place for name in names if name.casefold() in ids}
    table = source.table(ColumnRequest({}, {name: place for name in names if name not in labels}, labels))
    frame = pd.concat([table.labels, table.values], axis=1)[names]
    return frame.astype({name: object for name, kind in frame.dtypes.items() if kind == "category"})


def largest_cluster(study: StudyDesign, rows: pd.DataFrame | None, spec: Specification) -> int:
    """Return the most rows that a cluster can have."""
    if rows is None:
        return max(study.size or [len(study.times or [])]) * max(study.subgroups or [1])
    ids = [name for name in rows if name.casefold() in map(str.casefold, spec.config.cluster)]
    return int(rows.value_counts(ids).max()) if ids else len(rows)


def draw_rows(study: StudyDesign, rng: np.random.Generator) -> pd.DataFrame:
    """Draw the clusters' sizes, their covariates, and the rows that are missed at random."""
    assert study.clusters is not None
    subgroups = _draw(study.subgroups or {1: 1.0}, study.clusters, rng)
    sizes = _draw(study.size or {len(study.times or []): 1.0}, subgroups.sum(), rng)
    subgroup = np.repeat(np.arange(len(sizes)), sizes)
    units = {
        "cluster": np.repeat(np.arange(study.clusters), subgroups)[subgroup],
        "subgroup": subgroup,
        "row": np.arange(len(subgroup)),
    }
    visit = ranges(np.zeros_like(sizes), sizes)
    columns = {"cluster": units["cluster"] + 1} | ({"subgroup": subgroup + 1} if study.subgroups else {})
    columns["time"] = np.array(study.times)[visit] if study.times else visit + 1
    for name, covariate in study.covariates.items():
        columns[name] = _covariate(covariate, units[covariate.level][-1] + 1, rng)[units[covariate.level]]
    frame = pd.DataFrame(columns)
    return frame[rng.random(len(frame)) >= study.missed].reset_index(drop=True) if study.missed else frame


def _draw(shares: dict[int, float] | dict[str, float], count: int, rng: np.random.Generator) -> Array:
    chances = np.array(list(shares.values()))
    return np.array(list(shares))[rng.choice(len(shares), count, p=chances / chances.sum())]


def _covariate(covariate: Covariate, count: int, rng: np.random.Generator) -> Array:
    if covariate.normal:
        return rng.normal(*covariate.normal, count)
    if covariate.uniform:
        return rng.uniform(min(covariate.uniform), max(covariate.uniform), count)
    if covariate.bernoulli:
        return (rng.random(count) < covariate.bernoulli).astype(int)
    texts = _draw(covariate.choice, count, rng) if covariate.choice else np.resize(covariate.balanced or [], count)
    try:
        return texts.astype(float)
    except ValueError:
        return texts
