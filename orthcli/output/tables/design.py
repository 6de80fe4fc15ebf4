"""What `orth check` shows: the data as the model sees it."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.blocks.block import Block
from orthcli.design.design import Design
from orthcli.design.layout.collapse import Distinct
from orthcli.design.rows.outcome import rows_without_trials
from orthcli.design.rows.rows import DataRecord
from orthcli.design.sources import columns_used
from orthcli.errors import InputError
from orthcli.inference.predict.over_time import visit_patterns
from orthcli.model.product import Product
from orthcli.model.structures import Linear, Rebased
from orthcli.output.printed import PrintedTable, count
from orthcli.output.tables.flow import flow_tables
from orthcli.output.wording import times_in_words, unit_notes

MOST_LEVELS = 30  # of one term that are listed


def _size_summary(record: DataRecord) -> str:
    """Describe the clusters' sizes in a few words."""
    sizes, counts = np.array(list(record.cluster_sizes.items())).T
    if len(sizes) == 1:
        return f"{sizes[0]:,} in each"
    median = sizes[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    return f"{sizes[0]:,} to {sizes[-1]:,}, median {median:,}"


def data_table(design: Design) -> PrintedTable:
    """Return what was read, what was left out, and the clusters that remain."""
    record, unit = design.data, "Trials" if design.spec.has_trials else "Rows"
    rows = [["Rows read", count(record.read)]]
    if wide := design.selected.wide:
        before = "Rows from the query" if record.queried else "Rows in the file"
        rows = [[before, count(record.read // len(wide.times))], ["Rows once stacked", count(record.read)]]
    if design.spec.subset:
        rows.append(["Rows outside the subset", count(record.excluded)])
    rows.append(["Rows dropped", count(record.dropped)])
    rows += [[f"Rows missing {design.words.variable(name)}", count(number)] for name, number in record.missing.items()]
    if design.spec.has_trials and (empty := rows_without_trials(design.selected)):
        rows.append(["Rows with no trials", count(empty)])
    rows += [
        [f"{unit} used", count(record.used)],
        ["Clusters", count(record.clusters)],
        [f"{unit} in a cluster", _size_summary(record)],
    ]
    if 1 < len(record.cluster_sizes) <= 12:
        rows += [[f"Clusters of {size}", count(number)] for size, number in record.cluster_sizes.items()]
    if design.spec.config.copies:
        rows.append(["Clusters, weighted", count(design.counts.clusters)])
    rows += [[f"Groups of {design.words.variable(name)}", count(size)] for name, size in design.group_counts.items()]
    rows.append(["Pairs", count(design.counts.pairs)])
    return PrintedTable(f"Data: {record.name}", ["Count", "Value"], rows, notes=list(record.notes))


def pair_counts(design: Design) -> pd.DataFrame:
    """Count the pairs behind each association parameter, and those of them whose binary outcomes differ."""
    counts = design.pair_counts
    discordant = counts.discordant if design.model.mean.family.binary else np.nan
    return pd.DataFrame({"term": design.names["association"], "pairs": counts.pairs, "discordant": discordant})


def check_tables(design: Design) -> list[PrintedTable]:
    """Return all that `orth check` prints."""
    kinds = {name: f"text, {len(levels):,} categories" for name, levels in design.selected.text_levels.items()}
    wanted = columns_used(design.spec)
    columns = [[name, "id"] for name in wanted.labels]
    columns += [
        [name, kinds.get(name, "date" if name in design.data.dates else "number")]
        for name in wanted.values | wanted.categories
    ]
    of_mean = [one for one in design.parameters if one.equation == "mean"]
    terms: dict[str, list[str]] = {}
    for one in of_mean:
        terms.setdefault(one.term_label, []).append(one.label)
    lines = [
        [term if label == labels[0] else "", label] for term, labels in terms.items() for label in labels[:MOST_LEVELS]
    ]
    notes = [f"{term} has {len(own):,} parameters in all." for term, own in terms.items() if len(own) > MOST_LEVELS]
    tables = [
        *flow_tables(design),
        data_table(design),
        *pattern_tables(design),
        PrintedTable("Columns", ["Column", "Read as"], columns, 2),
        PrintedTable(f"Mean: {design.outcome.in_words(design.words)}", ["Term", "Parameter"], lines, 2, notes),
    ]
    if design.names["association"]:
        counts = pair_counts(design)
        structure = design.model.structure
        labels = [design.parameters[place].label for place in design.span("association")]
        texts = {"Term": structure.pairs_behind if isinstance(structure, Product) else labels}
        numbers = {"Pairs": map(count, counts.pairs)}
        if design.model.mean.family.binary:
            numbers["Discordant"] = map(count, counts.discordant)
        notes = unit_notes(design, "association")
        tables.append(PrintedTable.of("Pairs behind each association term", texts, numbers, notes))
    return tables


def pattern_tables(design: Design, most: int = 15) -> list[PrintedTable]:
    """Return the commonest patterns of missed visits, if any visit is missed."""
    patterns = visit_patterns(design)
    if patterns is None or (patterns.kind == "complete").all():
        return []
    rows = [[row.pattern, row.kind, count(row.clusters)] for row in patterns.head(most).itertuples()]
    time = design.words.variable(str(design.spec.config.time))
    notes = [f"X is a usable row and a dot is none, where {time} is {times_in_words(design)} in turn."]
    if len(patterns) > most:
        notes.append(f"Another {count(patterns.clusters[most:].sum())} clusters have rarer patterns.")
    return [PrintedTable("Patterns of visits", ["Pattern", "Kind", "Clusters"], rows, 2, notes, is_pattern=True)]


def _require_few_pairs(design: Design) -> None:
    config = design.spec.config
    obstacles = {"mean.trials": design.spec.has_trials, "dropout": config.dropout, "imputation": config.imputation}
    if key := next(filter(obstacles.get, obstacles), None):
        raise InputError(
            f"--pairs writes a pairs file, which cannot be combined with {design.spec.place(key)}. Remove one of them."
        )
    total = sum(size * (size - 1) // 2 * number for size, number in design.data.cluster_sizes.items())
    if total > limits.WRITTEN_PAIRS:
        raise InputError(
            f"--pairs would write {total:,} pairs, and the limit is {limits.WRITTEN_PAIRS:,}. Run it on a few clusters."
        )
    if not total:
        raise InputError("--pairs has nothing to write, since no cluster has two rows. Remove it.")


def pair_design(design: Design) -> pd.DataFrame:
    """Return one line for each pair, in the order (1,2), (1,3), … of the file's rows, as `association.pairs` reads it.

    The design must not have been collapsed.
    """
    _require_few_pairs(design)
    ids = pd.concat(design.distinct.map(_cluster_columns, len(wide.times) if (wide := design.selected.wide) else 1))
    order_in_file = ids.index.to_numpy()
    pieces = design.blocks.map(lambda block: list(_pairs(block, design, order_in_file)))
    table = pd.concat(chain.from_iterable(pieces))
    first = table.pop(0).to_numpy()
    order = np.lexsort([table.pop(1), first, table.pop(2)])
    return pd.concat([ids.loc[first[order]].reset_index(drop=True), table.iloc[order].reset_index(drop=True)], axis=1)


def _cluster_columns(distinct: Distinct, times: int) -> pd.DataFrame:
    rows = distinct.rows
    labels = {name: rows.labels[name] for name in rows.cluster_columns}
    order_in_file = rows.ids * times + rows.lines % times
    return pd.DataFrame(
        {name: np.asarray(ids.levels, object)[ids.codes] for name, ids in labels.items()}, order_in_file
    )


def _pairs(block: Block, design: Design, order_in_file: np.ndarray) -> Iterator[pd.DataFrame]:
    structure, names = design.model.structure, design.names["association"]
    structure = structure.original if isinstance(structure, Rebased) else structure
    for pairs in block.pairs():
        ends = pairs.ends(order_in_file[block.places])
        columns: dict[int | str, np.ndarray] = {
            0: np.minimum(*ends),
            1: np.maximum(*ends),
            2: pairs.spread(block.cluster_ids),
        }
        if isinstance(structure, Linear):
            columns |= dict(zip(names, structure.design(pairs), strict=True))
        else:
            columns.update(structure.design_columns(pairs).items())
        yield pd.DataFrame(columns)
