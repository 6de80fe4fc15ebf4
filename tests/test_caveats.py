"""Warnings are values: worded at the end, pooled by their facts, and known to scripts by a code."""

import ast
import json
import re
from pathlib import Path

import pandas as pd
import pytest

import orthcli
from orthcli.caveats import Caveat
from orthcli.pooling.rubin import joined_warnings
from tests import samples

CHILDREN = samples.data("six_cities").query("child % 20 == 0")  # 26 clusters


def test_users_text_is_never_a_template():
    warning = Caveat("kind", "{names:quoted} in {rows:count row}.", names=["{rows}", "{0.__class__}"], rows=1200)
    assert str(warning) == '"{rows}" and "{0.__class__}" in 1,200 rows.'


def test_pooling_joins_a_warning_whose_numbers_differ_and_no_others():
    def stray(column, rows):
        return Caveat("stray", "{column} has {rows:count stray}.", column=column, rows=rows)

    each = [[stray("q1", 1), stray("q2", 1), stray("q3", 2)], [stray("q1", 1), stray("q2", 1), stray("q3", 5)]]
    assert list(map(str, joined_warnings(each))) == [
        "q1 has 1 stray.",
        "q2 has 1 stray.",
        "In some imputations: q3 has 2 strays.",
    ]


def test_columns_whose_names_differ_in_a_digit_each_keep_their_warning():
    rows = samples.data("six_cities").query("child % 3 == 0")
    rows = rows.assign(q1=rows.child.mod(4).map(dict(enumerate(["no", "no", "yes", "Yes"]))))
    rows = rows.assign(q2=rows.child.mod(5).map(dict(enumerate(["no", "no", "no", "yes", "Yes"]))))
    config = samples.config("six_cities", "wheeze ~ q1 + q2")
    pooled = orthcli.fit(config | {"imputation": "m"}, pd.concat([rows.assign(m=1), rows.assign(m=2)]))
    assert pooled.warnings == orthcli.fit(config, rows).warnings
    assert len(pooled.warnings) == 2


@pytest.mark.parametrize(
    ("inference", "cause"),
    [
        ({}, "the plain sandwich and normal quantiles give intervals that are too narrow."),
        ({"df": "clusters"}, "the plain sandwich gives intervals that are too narrow."),
        ({"covariance": "mancl-derouen"}, "40, normal quantiles give .* even with the Mancl–DeRouen covariance."),
        ({"covariance": "bootstrap", "replicates": 20}, "the cluster bootstrap covariance and normal quantiles give"),
        ({"covariance": "mancl-derouen", "df": "clusters"}, "those for the mean are not affected"),
    ],
)
def test_few_clusters_get_one_warning_which_names_what_is_lacking(inference, cause):
    pigs = samples.data("pigs")
    result = samples.fit("pigs", frame=pigs[pigs.pig.isin(pigs.pig.unique()[::3])], inference=inference)
    assert result.warning_codes == ["few-clusters"]
    assert re.search(cause, result.warnings[0])
    assert ("not affected" in result.warnings[0]) == ("not affected" in cause)


def test_the_record_has_a_code_for_each_warning(orth, save):
    config = samples.config("six_cities", weights="copies")
    orth("diagnose", save("model.yaml", config), save("data.csv", CHILDREN.assign(copies=1)), "--no-plots")
    record = json.loads(Path("orth-out/fit.json").read_text(encoding="utf-8"))
    assert len(record["warnings"]) == len(record["warning_codes"])
    assert dict(zip(record["warning_codes"], record["warnings"], strict=True))["few-clusters"].startswith("There are")


def codes_in_the_source():
    for path in (samples.ROOT / "orthcli").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = isinstance(node, ast.Call) and getattr(node.func, "id", getattr(node.func, "attr", ""))
            if name in ("Caveat", "caveat", "warn") and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value


def test_the_manual_lists_every_code_and_no_other():
    page = (samples.ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `([a-z0-9-]+)` \|", page, re.MULTILINE)) == set(codes_in_the_source())
