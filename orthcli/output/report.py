"""report.html: one file, which opens offline, that an analyst can send to a colleague."""

from __future__ import annotations

import shlex
from base64 import b64encode
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import yaml

from orthcli.inference.coefficients import with_scales
from orthcli.output import fit_tables, wording
from orthcli.output.design_tables import data_table
from orthcli.output.table import printable

if TYPE_CHECKING:
    from orthcli.diagnostics.diagnose import Diagnostics
    from orthcli.result import Result

_CAPTIONS = {
    "forest": "The estimates and their intervals.",
    "association": "Observed is the average product of two rows' standardized residuals. Where the fitted value lies "
    "outside its cluster-robust interval, the association model misses something.",
    "cooks_distance": "Cook's distance measures how far the estimates move, against their covariance, on one deletion. "
    "A label with +n stands for n more with the same value.",
    "dfalpha": "The change in the association parameters on one deletion.",
    "dfbeta": "The change in each parameter of the mean on one deletion.",
    "leverage": "A cluster's share of the information. The leverages add up to the number of parameters.",
    "observations": "Cook's distance for the deletion of one row and its pairs.",
}


def draw_plots(result: Result, diagnostics: Diagnostics) -> dict[str, bytes]:
    from orthcli.output.plots import estimates
    from orthcli.output.plots.influence import influence_plots
    from orthcli.output.plots.style import render

    config, drawings = result.config, influence_plots(diagnostics, result.coefficients)
    interval = f"{wording.percent(config.inference.level)} interval"
    table = with_scales(result.coefficients, config).assign(variant="")
    drawings["forest"] = partial(
        estimates.forest, table, f"{interval}; {wording.COVARIANCES[config.inference.covariance]} covariance"
    )
    if result.association_fit is not None:
        drawings["association"] = partial(estimates.association_fit, result.association_fit, config.time, interval)
    return render(drawings)


def report_html(result: Result, diagnostics: Diagnostics, plots: dict[str, bytes], record: dict[str, Any]) -> bytes:
    figures = {
        name: {"source": b64encode(plots[f"plots/{name}.png"]).decode(), "caption": caption}
        for name, caption in _CAPTIONS.items()
        if f"plots/{name}.png" in plots
    }
    options = record["diagnose"]
    command = ["orth", "diagnose", "model.yaml", record["inputs"].get("data", {}).get("name", "data.csv")]
    command += [
        word for key, value in options.items() if value and value != "both" for word in (f"--{key}", str(value))
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["printable"] = printable
    page = environment.from_string(
        files("orthcli.output").joinpath("report.html.jinja").read_text(encoding="utf-8")
    ).render(
        title=f"Marginal model of {result.design.outcome.name}",
        subtitle=f"{result.design.data.name}: {wording.size_of(result)}",
        words=wording.model_in_words(result),
        warnings=record["warnings"],
        data=data_table(result.design),
        estimates=fit_tables.coefficient_tables(result),
        tests=fit_tables.significance(result, everything=True),
        association=[*fit_tables.associations(result, most=25), *fit_tables.residual_correlations(result)],
        influence=fit_tables.influence(diagnostics, most=10),
        figures=figures,
        config=yaml.safe_dump(_without_empties(record["config"]), sort_keys=False, allow_unicode=True, width=200),
        command=shlex.join(command),
        sha256=record["data_sha256"],
        versions=", ".join(f"{name} {version}" for name, version in record["versions"].items()),
    )
    return page.encode(errors="replace")


def _without_empties(section: Any) -> Any:
    if not isinstance(section, dict):
        return section
    cleaned = {key: _without_empties(value) for key, value in section.items()}
    return {key: value for key, value in cleaned.items() if value not in ([], {}) or key == "pair_times"}
