"""A commented starting config, guessed from a file's columns."""

import json
import re
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from orthcli.config.base import validate
from orthcli.config.document import Document
from orthcli.config.reading import Data
from orthcli.data.read import Source, load
from orthcli.data.table import ColumnRequest, ReadOptions
from orthcli.errors import InputError
from orthcli.formula.values import label
from orthcli.inference.fit_warnings import FEW_FOR_ASSOCIATION
from orthcli.starter import guess

_ABOUT_DATA = {"levels": "check the order", "row_id": "the file has no id, so each of its rows is a cluster"}
_ABOUT_LEVELS = {
    "ordinal": "from the lowest: check the order",
    "nominal": "the reference first; if they have an order, use ordinal",
}
_LIKE_A_DATE = r"\d+[-/. ]?(\d+|[^\W\d]{3,})[-/. ]?\d{2}|[^\W\d]{3,} \d+,? \d{4}"

Section = dict[str, str]  # some lines of the config, each with its comment or ""


@dataclass(frozen=True)
class _File:
    """A file as `orth init` sees it."""

    frame: pd.DataFrame  # its usable columns, with one row for each observation
    coded: dict[str, dict[str, str]]  # those with a label for each value, and their labels
    reading: dict[str, Any]  # the `data` keys that read it so


def starter_config(data: str, settings: list[str]) -> str:
    """Return the config as YAML. `settings` may set the `data` keys, for a file that needs them to be read at all."""
    given = Document({"data": {}}).overridden(settings)
    if set(given.content) != {"data"}:
        raise InputError(
            "orth init takes --set only for the data keys, such as data.sheet=2. Edit the rest in its output."
        )
    reading = validate(Data, given.section("data")).model_dump(exclude_none=True)
    source = load(data, ReadOptions.of(reading))
    file = _read(source, reading)
    imputation = next((name for name in file.frame if guess.is_named(guess.IMPUTATION, name)), None)
    if imputation:
        last = file.frame[file.frame[imputation] == file.frame[imputation].iloc[-1]]
        file = replace(file, frame=last.drop(columns=[imputation, ".id", "_mi_id"], errors="ignore"))

    if not (imputation or "wide" in reading) and (found := guess.guess_wide(file.frame)):
        cluster, wide = found
        reading["wide"] = wide
        if cluster is None:
            cluster = reading.setdefault("row_id", guess.free_name(["id", "row"], [*file.frame, *wide["columns"]]))
        file = _read(source, reading)
        roles = guess.Roles([cluster], wide["time"], next(iter(wide["columns"])))
    else:
        if not (imputation or "row_id" in reading) and guess.lacks_an_id(file.frame):
            file = _read(source, reading | {"row_id": guess.free_name(["id", "row"], file.frame)})
        file = replace(file, frame=file.frame.loc[:, file.frame.nunique() > 1])
        roles = guess.guess_roles(file.frame)
    if roles.time and file.frame[roles.time].dtype == "category" and not file.frame[roles.time].cat.ordered:
        file.reading.setdefault("levels", {})[roles.time] = guess.visit_order(file.frame, roles)

    kind = guess.OutcomeKind("binomial")
    if not (roles.trials or roles.failures):
        kind = guess.guess_kind(file.frame[roles.outcome], file.coded.get(roles.outcome, {}))
    clusters = len(file.frame.dropna(subset=roles.outcome).groupby(roles.cluster, observed=True))
    title = f"# A starting point, guessed from the columns of {_json(source.name)}. Check each line with `orth check`."
    sections = [
        {title: ""} | _cluster_section(roles, clusters, imputation),
        _mean_section(file, roles, kind),
        *_model_sections(kind, clusters),
        _data_section(file.reading),
    ]
    return "\n".join(_written(section) for section in sections if section)


def _read(opened: Source, reading: dict[str, Any]) -> _File:
    options = ReadOptions.of(Data.model_validate(reading).model_dump(exclude_none=True))
    source = Source(opened.name, opened.contents, opened.sha256, options)
    names = [
        name for name in source.columns if source.columns.count(name) == 1 and name.isprintable() and "`" not in name
    ]
    table = source.table(ColumnRequest({}, dict.fromkeys(names, "orth init"), {}))
    frame = _with_dates(table.values.reset_index(drop=True), source)
    if (frame.nunique() > 1).sum() < 2:
        raise InputError(
            f"{source.name} needs at least two columns that vary: a cluster id and an outcome. Check its separator."
        )
    coded = {
        name: dict(labels)
        for name, labels in table.value_labels.items()
        if name in frame and all(label(value) in labels for value in frame[name].dropna().unique())
    }
    return _File(frame, coded, dict(reading))


def _with_dates(frame: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Read as dates the text that a model would. Dates whose day and month cannot be told apart are left out."""
    for name in frame.select_dtypes("category"):
        texts = frame[name].cat.categories.astype(str)
        if len(texts) and texts[:100].str.match(_LIKE_A_DATE).all():
            try:
                frame[name] = source.table(ColumnRequest({name: "orth init"}, {}, {})).values[name].array
            except InputError as error:
                if "date_order" in str(error):
                    frame = frame.drop(columns=name)
    return frame


def _cluster_section(roles: guess.Roles, clusters: int, imputation: str | None) -> Section:
    cluster = _scalar(roles.cluster[0]) if len(roles.cluster) == 1 else _json(roles.cluster)
    lines = {
        f"cluster: {cluster}": f"{clusters:,} clusters of rows that may be associated",
        f"time: {_scalar(roles.time)}" if roles.time else "# time: COLUMN": "orders a cluster's rows",
    }
    if roles.copies:
        lines[f"frequency_weights: {_scalar(roles.copies)}"] = "how many identical clusters each one stands for"
    if imputation:
        lines[f"imputation: {_scalar(imputation)}"] = "numbers the imputations, which are pooled"
    return lines


def _mean_section(file: _File, roles: guess.Roles, kind: guess.OutcomeKind) -> Section:
    covariates = guess.guess_covariates(file.frame, roles, set(file.coded))
    terms = [f"C({_term(name)})" if name in file.coded else _term(name) for name in covariates]
    outcome = f"cbind({_term(roles.outcome)}, {_term(roles.failures)})" if roles.failures else _term(roles.outcome)
    lines = {"mean:": "", "  formula: " + _scalar(f"{outcome} ~ {' + '.join(terms) or '1'}"): ""}
    if left_out := [name for name in file.frame if name not in (*roles.taken(), *covariates)]:
        lines[f"  # Left out: {', '.join(left_out[:30])}"] = ""
    lines[f"  family: {kind.family}"] = "binomial, ordinal, nominal, gaussian, poisson and others"
    if roles.trials:
        lines[f"  trials: {_scalar(_term(roles.trials))}"] = "the total that the outcome is a count out of"
    if kind.event is not None:
        meaning = file.coded.get(roles.outcome, {}).get(kind.event)
        advice = "the value to model" + (f", which is {_json(meaning)}" if meaning else "")
        lines[f"  event: {_json(kind.event)}"] = f"{advice}: check that it is the right one"
    if kind.levels:
        lines[f"  levels: {_json(kind.levels)}"] = _ABOUT_LEVELS[kind.family]
    return lines


def _model_sections(kind: guess.OutcomeKind, clusters: int) -> list[Section]:
    structure = {"  structure: exchangeable": "or nested, unstructured, toeplitz, ar1, markov, familial"}
    formula = {"  # formula: ~ 1 + lag(COLUMN)": "in place of a structure; also same, average, both, pair, size"}
    method = {"method: gee": "or yan-fine, qls"}
    if kind.family == "nominal":
        structure = {"  structure: independence": "or exchangeable, with a time"}
        method = {"method: gee": "the one for a nominal outcome"}
    elif kind.family in ("binomial", "ordinal"):
        method = {"method: orth": "or alr, gee, frailty and others"}
    inference = {"  covariance: robust": "the sandwich"}
    if clusters < FEW_FOR_ASSOCIATION:
        inference = {"  small_sample: true": f"corrections for under {FEW_FOR_ASSOCIATION} clusters"}
    return [{"association:": ""} | structure | formula, method, {"inference:": ""} | inference]


def _data_section(reading: dict[str, Any]) -> Section:
    lines = {"data:": ""} if reading else {}
    for key, value in reading.items():
        if key == "wide":
            lines["  wide:"] = "the file has one row for each cluster, and is stacked"
            lines |= {f"    {name}: {_json(one)}": "" for name, one in value.items()}
        else:
            lines[f"  {key}: {_json(value)}"] = _ABOUT_DATA.get(key, "")
    return lines


def _written(section: Section) -> str:
    return "".join(f"{line:32}  # {comment}\n" if comment else f"{line}\n" for line, comment in section.items())


def _json(value: object) -> str:
    """JSON is YAML, and quotes any text safely."""
    return json.dumps(value, ensure_ascii=False)


def _term(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"[^\W\d][\w ~+`.()]*", text) and text.lower() != "null"
    return text if plain else _json(text)
