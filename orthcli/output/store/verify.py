"""Do the stored results still hold? If not, what changed: the data, the config or the numbers?"""

import io
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.config.document import Document, dotted, open_document, plain
from orthcli.config.rules import load_config
from orthcli.data.read import digest_of
from orthcli.design.specification import specify
from orthcli.errors import InputError, OrthError, listing
from orthcli.execution.jobs import Resources
from orthcli.fitting import fit_specified
from orthcli.inference.predict.margins import OF_SCORES
from orthcli.output.store.csv_text import csv_chunks
from orthcli.output.store.record import (
    StoredFit,
    config_as_written,
    diagnostic_tables,
    fit_tables,
    json_text,
    other_digests,
    portable,
)
from orthcli.result import Result
from orthcli.version import __version__

WORDS = ["note", "label", "by_label"]  # columns for a reader, which a release may reword
_BOUNDS = {  # those that a column may be cut at, below and above
    "conf_low": ([-1, 0], []),
    "conf_high": ([], [0, 1]),
    "ratio_high": ([], [1]),
    "observed": ([-1], [1]),
    "correlation": ([-1], [1]),
}
_TEST_KEY = ["block", "hypothesis", "test"]
Finding = tuple[str, str]  # a status (same, changed or unchecked), and the detail


def verify(out: Path, data: str | None, tolerance: float, resources: Resources) -> pd.DataFrame:
    """Repeat a directory's fit, and return a line each on whether its data, its config and its numbers are the same."""
    stored = StoredFit(out)
    source, of_config = stored.data(data), _config(stored)
    uncut: list[str] = []
    try:
        result = fit_specified(specify(stored.document()), source, resources)
        differences = list(_differences(stored, result, tolerance, uncut))
        if differences and not any(one.startswith(("coefficients.csv", "covariance.csv")) for one in differences):
            differences.append("The estimates, their errors and their covariance still hold.")
        of_data = _data(stored, result)
    except OrthError as error:
        differences = [f"The recorded model can no longer be fitted: {error}"]
        of_data = _data_alone(stored, source)
    release = stored.record.get("versions", {}).get("orthcli", "")
    if differences and of_data[0] == "same" and release != __version__:
        differences.append(
            f"Release {release} wrote this directory, and this is {__version__}. The release notes list the "
            "results that were corrected since."
        )
    but = f", but for values past their bounds in {listing(uncut)}, which are now cut there" if uncut else ""
    agreement = f"They agree within {tolerance:g}{but}."
    if stored.preset and release != __version__:
        agreement += f" They rest on what small_sample chose in release {release}. A new fit may choose otherwise."
    of_numbers = ("changed", " ".join(differences)) if differences else ("same", agreement)
    lines = [("data", *of_data), ("config", *of_config), ("numbers", *of_numbers)]
    return pd.DataFrame(lines, columns=["part", "status", "detail"])


def repeat(out: Path, data: str | None, settings: list[str], resources: Resources) -> tuple[Result, dict[str, Any]]:
    """Repeat a directory's fit, to diagnose it. Also return its record of the config file, which `verify` will want."""
    stored = StoredFit(out)
    result = fit_specified(specify(stored.document().overridden(settings)), stored.data(data), resources)
    if changed := _changed_inputs(stored, result):
        raise InputError(
            f"{listing(changed)} has changed since the fit in {out}, so these would not be that fit's diagnostics. "
            "Run `orth diagnose CONFIG DATA` to fit again."
        )
    if config := stored.record["inputs"].get("config"):
        config["overridden"] = sorted({*config.get("overridden", []), *result.design.spec.document.overridden_keys})
    return result, {"config": config} if config else {}


def _changed_inputs(stored: StoredFit, result: Result) -> list[str]:
    """Name the files that a refit read and whose contents are not the recorded ones."""
    data, inputs = result.design.data, stored.record["inputs"]
    changed = [data.file_name] if data.sha256 != stored.record["data_sha256"] else []
    others = other_digests(result).items()
    return changed + [name for key, (name, sha256) in others if sha256 != inputs.get(key, {}).get("sha256")]


def _data(stored: StoredFit, result: Result) -> Finding:
    if changed := _changed_inputs(stored, result):
        return "changed", f"The SHA-256 of {listing(changed)} is not the recorded one."
    if len(files := result.design.data.queried) > 1:
        return "same", f"{listing((file.name for file in files), 12)} each have the recorded SHA-256."
    return "same", f"{result.design.data.file_name} has the recorded SHA-256."


def _data_alone(stored: StoredFit, source: str | Path) -> Finding:
    """Where there is no fit to say what was read."""
    inputs = stored.record["inputs"]
    try:
        for key, path in specify(stored.document()).other_files.items():
            if digest_of(path) != inputs.get(key, {}).get("sha256"):
                return "changed", f"The SHA-256 of {path.name} ({key}) is not the recorded one."
        same = digest_of(source) == stored.record["data_sha256"]
    except OrthError as error:
        return "changed", str(error)
    return ("same", "Its SHA-256 is the recorded one.") if same else ("changed", "Its SHA-256 is not the recorded one.")


def _config(stored: StoredFit) -> Finding:
    """What the file means now, under the same --set, against what was recorded. Comments and layout do not count."""
    path, then = stored.locate("config"), stored.record["config"]
    if path is None:
        return "unchecked", "Its file was not found. The copy in fit.json was used."
    settings = []
    for key in stored.record["inputs"]["config"].get("overridden", []):
        value = then
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        settings.append((key, value))
    try:
        now = portable(_with_recorded_preset(open_document(path).replaced(settings, "--set"), stored))
    except OrthError as error:
        return "changed", str(error)
    # Loading the record too gives both the defaults of any key that a later release added.
    old = dotted(_with_recorded_preset(open_document(config_as_written(stored.record)), stored))
    new = dotted(now)
    changes = [
        f"{key} from {old.get(key, 'nothing')} to {new.get(key, 'nothing')}"
        for key in old | new
        if old.get(key) != new.get(key)
    ]
    if changes:
        return "changed", f"{path.name} changes {listing(changes)}."
    return "same", f"{path.name} gives the recorded model."


def _with_recorded_preset(document: Document, stored: StoredFit) -> dict[str, Any]:
    """Load a config with the choices that `small_sample` made then. Today it may choose a key that it left alone."""
    preset = {key: value for key, value in stored.preset.items() if key not in dotted(plain(document.content))}
    return load_config(replace(document, recorded_preset=preset)).as_dict()


def _differences(stored: StoredFit, result: Result, tolerance: float, uncut: list[str]) -> Iterator[str]:
    """Only what the directory stored is compared: a later release may add keys, files, columns, tests and notes.

    `uncut` gets the files that hold a number past its bound.
    """
    record, tables = stored.record, fit_tables(result)
    if "diagnose" in record:
        tables |= diagnostic_tables(result, result.diagnose(**record["diagnose"]))
    if "predict" in record:
        tables |= {"associations": result.associations, "margins": result.margins(record["predict"]["at"])}
        tables |= {} if record["predict"]["new"] else {"predictions": result.predict()}
    old = dotted(record)
    for key, value in dotted(json.loads(json_text(result.summary))).items():
        if key in old and key != "iterations" and not _agree(old[key], value, tolerance):
            yield f"fit.json: {key} was {old[key]} and is now {value}."
    if "association_fit.csv" in record.get("files", []) and "association_fit" not in tables:
        yield "association_fit.csv is no longer made for this model."
    for name, table in tables.items():
        if f"{name}.csv" not in record.get("files", [f"{name}.csv"]):
            continue
        try:
            kept = _read((stored.out / f"{name}.csv").read_bytes())
        except (OSError, ValueError):
            yield f"{name}.csv is missing or unreadable."
            continue
        new = _read(b"".join(csv_chunks(table)))
        if name == "tests" and set(_TEST_KEY) <= set(kept.columns):
            new = _stored_tests(kept, new)
        if name == "margins" and "quantity" in kept and not kept.quantity.isin(OF_SCORES).any():
            new = _read(b"".join(csv_chunks(table[~table.quantity.isin(OF_SCORES)])))
        if not (cut := _cut_like(kept, new)).equals(kept):
            uncut.append(f"{name}.csv")
        if difference := _compare(name, cut, new, tolerance):
            yield f"{name}.csv: {difference}."


def _agree(old: Any, new: Any, tolerance: float) -> bool:
    try:
        return old == new or (np.shape(old) == np.shape(new) and np.allclose(old, new, tolerance, tolerance / 100))
    except TypeError:
        return False


def _read(content: bytes) -> pd.DataFrame:
    texts = dict.fromkeys(("cluster", "term", "hypothesis", "group", "pair"), str)
    return pd.read_csv(io.BytesIO(content), dtype=texts, keep_default_na=False, na_values=[""], low_memory=False)


def _yardstick(name: str, table: pd.DataFrame, column: str) -> Array | float:
    """The size against which a difference near zero is judged, so that the units of a covariate do not matter."""
    if name == "coefficients" and not column.startswith(("statistic", "p_value", "df", "ratio")):
        return table.std_error.fillna(1).to_numpy()
    if name == "covariance":
        variances = np.diag(table.iloc[:, 1:].to_numpy(float))
        return np.sqrt(variances * variances[table.columns.get_loc(column) - 1])
    if name in ("coefficients", "tests", "contrasts"):
        return 0.01
    values = table[column].to_numpy(float)
    rounding = 1e-8  # a whole column may be zero but for that
    return np.abs(values[np.isfinite(values)]).max(initial=0) / 100 + rounding


def _stored_tests(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The refit's tests that the directory has too, in its order."""

    def keys(table: pd.DataFrame) -> pd.DataFrame:
        return table[_TEST_KEY].astype(str).assign(repeat=table.groupby(_TEST_KEY).cumcount())

    return new.iloc[keys(old).merge(keys(new).reset_index())["index"]].reset_index(drop=True)


def _cut_like(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The stored table, with each number that passes a bound cut where the refit's is. Not every release cut them."""
    old = old.copy()
    for column, (least, greatest) in _BOUNDS.items():
        if len(old) == len(new) and column in old and column in new and old[column].dtype.kind == "f":
            was, now = old[column], new[column]
            old[column] = was.mask((now.isin(least) & (was < now)) | (now.isin(greatest) & (was > now)), now)
    return old


def _compare(name: str, old: pd.DataFrame, new: pd.DataFrame, tolerance: float) -> str | None:
    if len(old) != len(new) or not set(old.columns) <= set(new.columns):
        return "its rows or columns are not those of the refit"
    for column in old.columns.difference(WORDS, sort=False):
        was, now = old[column], new[column]
        same = (was.astype(object) == now.astype(object)) | (was.isna() & now.isna())
        if now.dtype.kind in "if":
            same |= (pd.to_numeric(was, errors="coerce") - now).abs() <= tolerance * (
                now.abs().where(np.isfinite(now)) + _yardstick(name, new, column)
            )
        if not same.all():
            row = int(np.argmin(same))
            key = next(
                (f"{key} {new[key][row]}" for key in ("term", "hypothesis", "row", "cluster") if key in new),
                f"line {row + 2}",
            )
            return f"{column} of {key} was {was[row]} and is now {now[row]}"
    return None
