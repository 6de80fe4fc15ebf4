"""Dropout that depends on the visit before, drawn on complete data."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from orthcli.arrays import Array
from orthcli.config.document import Document
from orthcli.config.studies import TrueParameters
from orthcli.data.read import read_table
from orthcli.data.table import ReadOptions
from orthcli.design.dropout import dropout_columns, require_ordered_time
from orthcli.design.rows.rows import Rows
from orthcli.design.selection import select
from orthcli.design.sources import columns_used
from orthcli.design.specification import Specification
from orthcli.errors import InputError
from orthcli.execution.parts import LocalParts
from orthcli.formula.coding import learn_coding
from orthcli.formula.evaluate.scope import RowScope
from orthcli.simulation.truth import given_values


def draw_dropout(
    data: pd.DataFrame, spec: Specification, parameters: TrueParameters, document: Document, rng: np.random.Generator
) -> tuple[Array, list[str]]:
    """Return the rows that were missed, and the names of γ.

    Each visit after a cluster's first is attended with probability expit(zᵀγ), until one is missed.
    """
    formula = spec.dropout
    assert formula is not None
    # The rows are already read, so of the keys under data only the order and the type of a column still apply.
    options = ReadOptions(levels=spec.read_options.levels, categorical=spec.read_options.categorical)
    complete = replace(spec, config=spec.config.with_value("dropout", None), dropout=None)
    selected = select(complete, LocalParts([read_table(data, columns_used(spec), options)]))
    rows = selected.rows.gathered()[0]
    require_ordered_time(spec, selected.time_is_ordered)
    _require_every_visit(rows, spec)
    later = np.setdiff1d(np.arange(len(rows.ids)), rows.starts)
    scope = RowScope(dropout_columns(rows, spec, later - 1, later), rows.ids[later])

    coding = learn_coding(formula, lambda function: [function(scope)], selected.text_levels)
    gamma = np.array(given_values(parameters, "dropout", coding.names, document))
    leaves = np.zeros(len(rows.ids), bool)
    leaves[later] = rng.random(len(later)) >= special.expit(gamma @ coding.matrix(scope))
    has_left = pd.Series(leaves).groupby(rows.cluster).cummax().to_numpy()
    return rows.ids[has_left], coding.names


def _require_every_visit(rows: Rows, spec: Specification) -> None:
    """A visit that the design leaves out would pass for dropout, of which γ would not be the truth."""
    time = rows.numbers(str(spec.config.time))
    times = np.unique(time)
    if len(times) < 2 or not np.array_equal(time, np.tile(times, len(rows.sizes))):
        raise InputError(
            f"{spec.place('dropout')} is drawn on complete data, in which every cluster has one row at each of two or "
            "more times. Under design, give times or one size, and remove missed and subgroups; or complete the file."
        )
