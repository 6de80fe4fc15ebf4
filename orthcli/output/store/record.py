"""What a directory keeps of a fit: its tables, and in fit.json its summary and all that is needed to repeat it."""

import copy
import json
import math
import os
import platform
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from orthcli.caveats import Caveat
from orthcli.config.document import Document, Key, dotted
from orthcli.config.small_sample import KEYS as PRESET_KEYS
from orthcli.diagnostics.diagnose import Diagnostics
from orthcli.errors import InputError
from orthcli.estimation.method import DESIGN_EFFECT
from orthcli.output.store.directory import FAILURE, PREVIOUS, recover
from orthcli.result import Result
from orthcli.version import __version__

FORMAT_VERSION = 1


def fit_tables(result: Result) -> dict[str, pd.DataFrame]:
    """Return the tables that every fit writes, by the names of their files."""
    tables = {
        "coefficients": result.coefficients,
        "covariance": result.covariance.reset_index(),
        "tests": result.tests,
        "contrasts": result.contrasts if result.config.contrasts else None,
        "means": result.means if result.config.contrasts else None,
        "intracluster_correlation": result.intracluster_correlation,
    }
    return {name: table for name, table in tables.items() if table is not None}


def diagnostic_tables(result: Result, diagnostics: Diagnostics) -> dict[str, pd.DataFrame]:
    """Return the tables that `orth diagnose` adds."""
    tables = {
        "clusters": diagnostics.clusters,
        "observations": diagnostics.observations,
        "exact": diagnostics.exact,
        "residual_correlations": result.residual_correlations,
        "association_fit": result.association_fit,
        "means_over_time": result.means_over_time,
        "attendance": result.attendance,
        "collinearity": result.collinearity,
    }
    return {name: table for name, table in tables.items() if table is not None}


def run_record(command: str, **entries: Any) -> dict[str, Any]:
    """Return the JSON record of any command, with the versions of everything that the numbers depend on."""
    libraries = {module.__name__: module.__version__ for module in (np, scipy, pd)}
    versions = {"orthcli": __version__, "python": platform.python_version(), **libraries}
    if "warnings" in entries and "warning_codes" not in entries:
        entries["warning_codes"] = [warning.code for warning in entries["warnings"]]
    return {"format_version": FORMAT_VERSION, "command": command, **entries, "versions": versions}


def fit_record(result: Result, out: Path, command: str, **entries: Any) -> dict[str, Any]:
    """Return the content of fit.json."""
    spec = result.design.spec
    config = portable(result.config.as_dict())
    inputs = input_paths(result)
    sources: dict[str, dict[str, Any]] = {
        name: {"name": path.name, "path": _route(path, out)} for name, path in inputs.items()
    }
    if "config" in sources:
        sources["config"]["overridden"] = list(spec.document.overridden_keys)
    for key, (_, sha256) in other_digests(result).items():
        sources.setdefault(key, {"name": spec.other_files[key].name, "path": None})["sha256"] = sha256
    described = {
        "warnings": result.warnings,
        "notes": result.notes,
        "config": config,
        "data_sha256": result.design.data.sha256,
        "warning_codes": result.warning_codes,
    }
    # These keys would mean something else if they were written: a default λ may fall back to 0, and what
    # `small_sample` chose gives way to any change in the model.
    defaults = sorted({*result.design.model.defaulted & config.keys(), *spec.preset.values})
    return run_record(command, **result.summary, **described, **entries, inputs=sources, defaults=defaults)


def portable(config: dict[str, Any]) -> dict[str, Any]:
    """Take the folders of this computer out of a config's paths. Two waves' files may differ only in their folders."""
    if pairs := config["association"].get("pairs"):
        config["association"]["pairs"] = Path(pairs).name
    for file in config["data"].get("files", {}).values():
        path = Path(file["path"])
        file["path"] = path.name if path.expanduser().is_absolute() else file["path"]
    return config


def other_digests(result: Result) -> dict[str, tuple[str, str | None]]:
    """Return the name and the SHA-256 of each file that the config names, by its key among the inputs."""
    pairs = result.design.spec.pairs
    digests = {f"files.{file.table}": (file.name, file.sha256) for file in result.design.data.queried[1:]}
    return digests | ({"pairs": (pairs.name, pairs.sha256)} if pairs else {})


def config_as_written(record: dict[str, Any]) -> dict[str, Any]:
    """Return a config that repeats a recorded fit: the resolved one, less its `defaults`."""
    config: dict[str, Any] = copy.deepcopy(record["config"])
    for key in record.get("defaults", []):
        section, _, name = key.rpartition(".")
        (config.get(section, {}) if section else config).pop(name, None)
    return config


def input_paths(result: Result) -> dict[str, Path]:
    """Return the config, the data and the files that the config names, where each is a file."""
    spec = result.design.spec
    paths = {"config": spec.document.path, "data": result.data_path, **spec.other_files}
    return {name: path for name, path in paths.items() if path and (path.is_file() or path.is_dir())}


def _route(path: Path, out: Path) -> list[str] | None:
    """The folders from the output directory to a file, as a list, which every system reads alike."""
    try:
        return list(Path(os.path.relpath(path.parent.resolve() / path.name, out.resolve())).parts)
    except ValueError:  # another drive
        return None


def json_text(value: Any) -> str:
    """Write a record, with any tables in it, as JSON."""
    return json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so both are null."""
    if isinstance(value, Caveat):
        return str(value)
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


class StoredFit:
    """The fit that an output directory holds, read from its fit.json."""

    def __init__(self, out: Path) -> None:
        recover(out)
        self.out, path = out, out / "fit.json"
        try:
            self.record: dict[str, Any] = json.loads(path.read_bytes())
            if (version := self.record["format_version"]) != FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and orth {__version__} reads {FORMAT_VERSION}. Upgrade orth."
                )
            is_complete = (
                all(isinstance(one["name"], str) for one in self.record["inputs"].values())
                and "data_sha256" in self.record
                and isinstance(self.record["config"]["association"], dict)
            )
        except OSError:
            failed = (
                f" Its last run failed; the fit before that is in {out / PREVIOUS}." if (out / FAILURE).exists() else ""
            )
            raise InputError(
                f"{out} holds no fit.json, which fit, diagnose and predict write.{failed} Run `orth fit CONFIG DATA` "
                "first, or name the right directory."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError):
            is_complete = False
        if not is_complete:
            raise InputError(f"{path} is damaged. Restore it, or run `orth fit CONFIG DATA` again.")

    def locate(self, name: str) -> Path | None:
        """Find an input: where it was, seen from the directory, or else here under its own name."""
        source = self.record["inputs"].get(name)
        if not source:
            return None
        root = self.out.resolve()
        root = root.parent if root.name == PREVIOUS and (root.parent / FAILURE).exists() else root
        places = [
            Path(os.path.normpath(root.joinpath(*map(str, source.get("path") or [source["name"]])))),
            Path(source["name"]),
        ]
        return next((place for place in places if place.exists()), None)

    def data(self, given: str | None) -> str | Path:
        """Return the data to repeat the fit on."""
        if found := given or self.locate("data"):
            return found
        source = self.record["inputs"].get("data")
        cause = f"{source['name']} is no longer where it was" if source else "its data came through a pipe"
        raise InputError(f"The fit in {self.out} cannot be repeated: {cause}. Name the data with --data.")

    def document(self) -> Document:
        """Return the config as it was fitted."""
        config = config_as_written(self.record)
        if "pairs" in config["association"]:
            config["association"]["pairs"] = str(self.locate("pairs") or config["association"]["pairs"])
        for name, file in config.get("data", {}).get("files", {}).items():
            file["path"] = str(self.locate(f"files.{name}") or file["path"])
        origins: dict[Key, str] = {(key,): "fit.json" for key in config}
        return Document(config, "fit.json", origins=origins, recorded_preset=self.preset)

    @property
    def preset(self) -> dict[str, Any]:
        """What `small_sample` chose. A later release may choose otherwise, and must repeat this fit all the same."""
        config = dotted(self.record["config"])
        chosen = {key: config[key] for key in PRESET_KEYS if key in self.record.get("defaults", []) and key in config}
        return {key: value for key, value in chosen.items() if key != "pair_weights" or value == DESIGN_EFFECT}
