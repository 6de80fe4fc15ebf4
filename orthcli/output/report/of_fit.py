"""The report of one fit, which an analyst can send to a clinician: what it says, and in what order."""

import shlex
from dataclasses import replace
from typing import Any

import yaml

from orthcli.diagnostics.diagnose import Diagnostics
from orthcli.errors import listing
from orthcli.output import wording
from orthcli.output.plots.of_fit import MOST_CONTRASTS, means_caption
from orthcli.output.printed import PrintedTable, printable
from orthcli.output.report.document import Bullets, Code, Element, Picture, Prose, Report, ReportSection, SmallPrint
from orthcli.output.report.methods_text import MethodsText
from orthcli.output.store.record import config_as_written
from orthcli.output.tables.coefficients import (
    coefficient_tables,
    effects,
    hypothesis_estimates,
    main_tests,
    significance_tests,
)
from orthcli.output.tables.contrasts import contrasts
from orthcli.output.tables.design import data_table, pattern_tables
from orthcli.output.tables.diagnostics import (
    attendance,
    collinearity,
    influence,
    residual_correlations,
    weights,
    with_and_without_weights,
)
from orthcli.output.tables.flow import flow_tables
from orthcli.output.tables.predictions import associations, intracluster_correlation
from orthcli.result import Result

_CAPTIONS = {
    "contrasts": "Comparisons from the tables above, with their intervals. The grey line marks no difference.",
    "forest": "The model's estimates, with their intervals. The grey line marks no effect.",
    "association": "Observed is the average product of two rows' standardized residuals. It and its robust "
    "interval are cut at −1 and 1. Where the fitted value lies outside that interval, the model may miss something.",
    "cooks_distance": "Cook's distance measures how far the estimates move, against their covariance, on one deletion. "
    "A label with +n stands for n more with the same value.",
    "dfalpha": "The change in the association parameters on one deletion.",
    "dfbeta": "The change in each parameter of the mean on one deletion.",
    "leverage": "A cluster's share of the information. The leverages add up to the number of parameters.",
    "observations": "Cook's distance for the deletion of one row and its pairs.",
}


def report_of(result: Result, diagnostics: Diagnostics, pngs: dict[str, bytes], record: dict[str, Any]) -> Report:
    """Return the report. It leads with the ratios, and ends with the technical checks.

    `pngs` holds each plot by its name, and `record` is the content of fit.json.
    """
    design, warnings = result.design, record["warnings"]
    captions = _CAPTIONS | {"means": means_caption(result)}
    if (table := result.association_fit) is not None and len(cut := table[table.average_product.abs() > 1]):
        lines = (f"{row.average_product:.3f} for {'lag ' * (row.by == 'lag')}{row.label}" for row in cut.itertuples())
        captions["association"] += f" Before the cut, the average is {listing(lines, most=len(cut))}."
    if "rests-on-penalty" in result.warning_codes:
        captions["association"] += (
            " But a group without events has almost no residuals, and pulls the observed value toward 0 even where the "
            "model is right."
        )
    if design.model.link.latent:
        captions["association"] += f" Both are of the 0/1 outcomes, and not of their {design.model.link.latent}."
    if len(result.planned_contrasts) > MOST_CONTRASTS:
        captions["contrasts"] += f" Only the first {MOST_CONTRASTS} tables of comparisons are drawn."
    if design.spec.has_trials:
        captions["observations"] = "Cook's distance for the deletion of one trial and its pairs, and not of its row."
    if result.config.copies:
        captions["leverage"] += " Each is that of one copy, and counts as often as its weight says."

    def pictures(*names: str) -> list[Picture]:
        return [Picture(pngs[name], captions[name]) for name in names if name in pngs]

    coefficients, dropout_model = coefficient_tables(result)
    results: list[Element] = [
        *contrasts(result, for_a_journal=True),
        *pictures("contrasts"),
        *effects(result),
        *main_tests(result),
        *hypothesis_estimates(result),
        *pictures("means"),
    ]
    association: list[Element] = [Prose([_about_association(result)]), *_association_tables(result)]
    data: list[Element] = [*flow_tables(design), *attendance(result), *pattern_tables(design)]
    data.append(replace(data_table(design), notes=[]))
    weighting: list[Element] = [*dropout_model, *weights(result), *with_and_without_weights(result)]
    estimates: list[Element] = [*coefficients, *significance_tests(result, everything=True), *pictures("forest")]
    checks: list[Element] = [
        *pictures("association"),
        *residual_correlations(result),
        *collinearity(result),
        *influence(diagnostics, most=10),
        *pictures("cooks_distance", "dfalpha", "dfbeta", "leverage", "observations"),
    ]
    has_refits = diagnostics.clusters is not None and bool(diagnostics.clusters.refitted.any())
    methods = MethodsText(result, has_refits)
    paragraph = methods.text + ("" if warnings else " The fit gave no warnings.")
    sections = [
        ReportSection("warnings", "Warnings", "", [Bullets(warnings, "warnings")] if warnings else []),
        ReportSection("estimates", "Results", "Results", results),
        ReportSection("association", "Association within clusters", "Association", association),
        ReportSection("data", "Data", "Data", data),
        ReportSection("weights", "Weights", "Weights", weighting),
        ReportSection("model", "Methods", "Methods", [Prose([paragraph]), Bullets(methods.references, "references")]),
        ReportSection("coefficients", "All estimates", "All estimates", estimates),
        ReportSection("influence", "Technical checks", "Checks", checks),
        ReportSection("reproduce", "How to reproduce this", "Reproduce", _how_to_reproduce(record)),
    ]
    title = f"Marginal model of {design.outcome.name_in_words(design.words)}"
    files = listing(file.name for file in design.data.queried) or design.data.name
    return Report(title, f"{files}: {wording.size_of(result)}", [one for one in sections if one.elements])


def _about_association(result: Result) -> str:
    design = result.design
    cluster = f"a cluster, which is the rows with the same {listing(map(design.words.variable, result.config.cluster))}"
    if not design.model.structure.size:
        return f"The model estimates no association within {cluster}."
    if result.associations.empty:
        return f'The association within {cluster}, is under "All estimates".'
    units, link = "trials" if design.spec.has_trials else "outcomes", design.model.link
    unrelated = f"For unrelated {units}, the {link.measure} would be {1 if link.ratio else 0}."
    latent = f" It is that of their {link.latent}, and not of the 0/1 values." if link.latent else ""
    return f"This is how alike two {units} are within {cluster}. {unrelated}{latent}"


def _association_tables(result: Result) -> list[PrintedTable]:
    """Under a correlation link, the intracluster correlations are the fitted associations themselves."""
    correlations = intracluster_correlation(result)
    if correlations and result.design.model.link.measure == "correlation":
        return correlations
    return [*associations(result, most=25), *correlations]


class _ConfigDumper(yaml.SafeDumper):
    """Writes a query on its own lines."""

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def _how_to_reproduce(record: dict[str, Any]) -> list[Element]:
    named = {key: file for key, file in record["inputs"].items() if "sha256" in file}
    others = [f"SHA-256 of {file['name']} ({key}): {file['sha256']}" for key, file in named.items()]
    config = _without_empties(config_as_written(record))
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    verifies = " refits an output directory and says whether its numbers still hold."
    return [
        Prose(["Save this config as ", Code("model.yaml"), ":"]),
        Code(yaml.dump(config, Dumper=_ConfigDumper, sort_keys=False, allow_unicode=True, width=200)),
        Prose(["Then run the command below. ", Code("orth verify"), verifies]),
        Code(printable(_command(record))),
        *([Bullets(record["notes"], "note", "Notes on the run")] if record["notes"] else []),
        SmallPrint([f"SHA-256 of the data: {record['data_sha256']}", *others, versions]),
    ]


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
    return {key: value for key, value in cleaned.items() if value not in ([], {}) or key in ("pair_times", "missing")}
