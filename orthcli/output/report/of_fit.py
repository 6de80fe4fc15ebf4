"""report.html: one file, which opens offline, that an analyst can send to a clinician."""

from __future__ import annotations

import shlex
from base64 import b64encode
from dataclasses import replace
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import yaml

from orthcli.errors import listing
from orthcli.output import wording
from orthcli.output.report.methods_text import MethodsText
from orthcli.output.store.record import config_as_written
from orthcli.output.tables import diagnostics as diagnostic_tables
from orthcli.output.tables import fit as fit_tables
from orthcli.output.tables.design import data_table, pattern_tables
from orthcli.output.tables.printed import PrintedTable, printable

if TYPE_CHECKING:
    from orthcli.diagnostics.diagnose import Diagnostics
    from orthcli.result import Result

_CAPTIONS = {
    "contrasts": "The comparisons above, with their intervals. The grey line marks no difference.",
    "forest": "The model's estimates, with their intervals. The grey line marks no effect.",
    "means": "Open symbols are the averages of what was observed. Filled ones are the model's means for the same rows, "
    "with their intervals.",
    "association": "Observed is the average product of two rows' standardized residuals. Where the fitted value lies "
    "outside its cluster-robust interval, the association model misses something.",
    "cooks_distance": "Cook's distance measures how far the estimates move, against their covariance, on one deletion. "
    "A label with +n stands for n more with the same value.",
    "dfalpha": "The change in the association parameters on one deletion.",
    "dfbeta": "The change in each parameter of the mean on one deletion.",
    "leverage": "A cluster's share of the information. The leverages add up to the number of parameters.",
    "observations": "Cook's distance for the deletion of one row and its pairs.",
}
_MEANS_UNDER_DROPOUT = (
    "Open symbols are the averages of those who were seen. Filled ones are the model's means for everyone who began, "
    "with their intervals. The two differ if those who left were unlike those who stayed."
)


def report_html(result: Result, diagnostics: Diagnostics, plots: dict[str, bytes], record: dict[str, Any]) -> bytes:
    """Return the page. It leads with the ratios, and ends with the technical checks."""
    design = result.design
    figures = {
        name: {"source": b64encode(plots[f"plots/{name}.png"]).decode(), "caption": caption}
        for name, caption in _CAPTIONS.items()
        if f"plots/{name}.png" in plots
    }
    if design.selected.has_dropout and "means" in figures:
        figures["means"]["caption"] = _MEANS_UNDER_DROPOUT
    coefficients = fit_tables.coefficient_tables(result)
    dropout = [coefficients.pop()] if result.coefficients.block.iloc[-1] == "dropout" else []
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["printable"] = printable
    template = environment.from_string(
        files("orthcli.output.report").joinpath("report.html.jinja").read_text(encoding="utf-8")
    )
    page = template.render(
        title=f"Marginal model of {design.outcome.name_in_words(design.words)}",
        subtitle=f"{design.data.name}: {wording.size_of(result)}",
        warnings=record["warnings"],
        contrasts=fit_tables.contrasts(result, for_a_journal=True),
        effects=fit_tables.effects(result),
        tests=[*fit_tables.main_tests(result), *fit_tables.hypothesis_estimates(result)],
        about_association=_about_association(result),
        association=_association_tables(result),
        data=[*diagnostic_tables.attendance(result), *pattern_tables(design), replace(data_table(design), notes=[])],
        weights=[*dropout, *diagnostic_tables.weights(result), *diagnostic_tables.with_and_without_weights(result)],
        methods=MethodsText(result),
        estimates=[
            *coefficients,
            *fit_tables.significance(result, everything=True),
        ],
        checks=[*diagnostic_tables.residual_correlations(result), *diagnostic_tables.influence(diagnostics, most=10)],
        figures=figures,
        notes=record["notes"],
        config=yaml.safe_dump(
            _without_empties(config_as_written(record)), sort_keys=False, allow_unicode=True, width=200
        ),
        command=_command(record),
        sha256=record["data_sha256"],
        versions=", ".join(f"{name} {version}" for name, version in record["versions"].items()),
    )
    return page.encode(errors="replace")


def _about_association(result: Result) -> str:
    design = result.design
    cluster = f"a cluster, which is the rows with the same {listing(map(design.words.variable, result.config.cluster))}"
    if not design.model.structure.size:
        return f"The model estimates no association within {cluster}."
    if result.associations.empty:
        return f'The association within {cluster}, is under "All estimates".'
    unrelated = "1" if design.model.link.ratio else "0"
    return f"This is how alike two outcomes are within {cluster}. Unrelated outcomes would give {unrelated}."


def _association_tables(result: Result) -> list[PrintedTable]:
    """Under a correlation link, the intracluster correlations are the fitted associations themselves."""
    correlations = fit_tables.intracluster_correlation(result)
    if correlations and result.design.model.link.measure == "correlation":
        return correlations
    return [*fit_tables.associations(result, most=25), *correlations]


def _command(record: dict[str, Any]) -> str:
    words = ["orth", "diagnose", "model.yaml", record["inputs"].get("data", {}).get("name", "data.csv")]
    for key, value in record["diagnose"].items():
        if value and value != "both":
            words += [f"--{key}", str(value)]
    return shlex.join(words)


def _without_empties(section: Any) -> Any:
    if not isinstance(section, dict):
        return section
    cleaned = {key: _without_empties(value) for key, value in section.items()}
    return {key: value for key, value in cleaned.items() if value not in ([], {}) or key == "pair_times"}
