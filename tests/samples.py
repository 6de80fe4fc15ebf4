"""The project's sample data and configs."""

import sys
from copy import deepcopy
from functools import cache
from pathlib import Path

import pandas as pd
import yaml

import orthcli

ROOT = Path(__file__).parent.parent
ORTH = [sys.executable, "-m", "orthcli"]


def files(name):
    data = "families_simulated" if name == "families" else name
    return ROOT / "configs" / f"{name}.yaml", ROOT / "sample_data" / f"{data}.csv"


@cache
def _read(name):
    config, data = files(name)
    return yaml.safe_load(config.read_text(encoding="utf-8")), pd.read_csv(data)


def data(name):
    return _read(name)[1].copy()


def config(name, formula=None, **keys):
    """The sample's config, with some keys replaced. Another method drops `lambda`."""
    found = deepcopy(_read(name)[0])
    if "method" in keys:
        found.pop("lambda", None)
    if formula:
        found["mean"]["formula"] = formula
    return found | {key.rstrip("_"): value for key, value in keys.items()}


def fit(name, formula=None, frame=None, **keys):
    return orthcli.fit(config(name, formula, **keys), data(name) if frame is None else frame)


SIX_CITIES = files("six_cities")
