"""A config with its formulas parsed. It knows nothing yet of the values in the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from orthcli.config.compatibility import INVERSE_SIZE, refuse_clashes
from orthcli.config.document import Document, open_document
from orthcli.config.rules import choices_of, resolve
from orthcli.config.schema import Config
from orthcli.config.small_sample import Preset
from orthcli.data.names import ARM, IMPUTATION, IMPUTED_ROW, ONLY_IF_COPIES, PLACES, TIME, TRAIT
from orthcli.data.prepare.derive import Entry
from orthcli.data.prepare.stack import listed_twice, wide_columns
from orthcli.data.read import Source, load
from orthcli.data.table import ReadOptions
from orthcli.data.types.column import loose
from orthcli.design.derived import origins, parse_entries, read_as
from orthcli.errors import InputError
from orthcli.estimation.choices import Choices
from orthcli.estimation.method import Method
from orthcli.estimation.methods import METHODS
from orthcli.formula.formula import Formula, loosely, named_constants, parse_formula, parse_value
from orthcli.formula.node import PAIR_FUNCTIONS, Node, column, columns_in
from orthcli.lazy import lazy

ConfigSource = str | Path | Mapping[str, Any] | Document


@dataclass(frozen=True)
class Specification:
    """A checked config, and each of its formulas and expressions as a tree."""

    document: Document
    config: Config
    preset: Preset
    pairs: Source | None  # the user's pairs file
    mean: Formula
    association: Formula | None
    scale: Formula | None
    dropout: Formula | None
    trials: Node | None
    subset: Node | None
    derived: tuple[Entry, ...]

    def place(self, key: str) -> str:
        """Name a key for a message, with its file and line."""
        return self.document.place(key)

    @lazy
    def choices(self) -> Choices:
        """The family, the links and the structure that the config names."""
        return choices_of(self.config, self.document.place)

    @property
    def method(self) -> type[Method]:
        """The method that the config names."""
        return METHODS[self.config.method]

    @property
    def response(self) -> Node:
        """The outcome, or the events of counts out of a total."""
        assert self.mean.response is not None
        return self.mean.response

    @property
    def has_trials(self) -> bool:
        """Whether a row holds events out of trials, each of which is one observation."""
        return self.total is not None and not self.choices.family.is_share()

    @property
    def total(self) -> Node | None:
        """The trials of a row, if the outcome is out of some."""
        failures = self.mean.failures
        return Node("+", "the trials", (self.response, failures)) if failures else self.trials

    @property
    def has_precision(self) -> bool:
        """Whether rows differ in precision: by a column of weights, or as shares of their trials."""
        return bool(self.config.precision_weights or (self.total and not self.has_trials))

    @property
    def weightless(self) -> str:
        """What is said of the rows that count for nothing."""
        has_column = self.config.copies or self.sampling_column or self.config.precision_weights
        if self.total is None or self.has_trials:
            return "of weight 0"
        return "of weight 0 or with no trials" if has_column else "with no trials"

    @property
    def sampling_column(self) -> str | None:
        """The column of sampling weights, if they come from one."""
        return None if self.config.sampling_weights == INVERSE_SIZE else self.config.sampling_weights

    @property
    def read_options(self) -> ReadOptions:
        """How to read the data file, and any others that a query reads."""
        options = _read_options(self.config)
        if not options.query:
            return options
        files = tuple((name, str(self.document.resolve(path)), own) for name, path, own in options.query.files)
        places = self.document.line_places("data.query")
        cluster = () if self.config.time else tuple(self.config.cluster)  # a time shows ids that start again
        query = replace(options.query, files=files, ids=self._ids(), cluster=cluster, places=places)
        return replace(options, query=query)

    @property
    def other_files(self) -> dict[str, Path]:
        """The files that the config names, by the keys under which fit.json lists them."""
        paths = {f"files.{name}": file.path for name, file in (self.config.data.files or {}).items()}
        paths |= {"pairs": self.config.association.pairs} if self.config.association.pairs else {}
        return {key: self.document.resolve(path) for key, path in paths.items()}

    def _ids(self) -> tuple[str, ...]:
        """The columns that the model has as ids, which must keep their spelling."""
        config = self.config
        ids = [*config.cluster, *(config.association.within or ()), *filter(None, (config.strata, config.imputation))]
        ids += config.inference.sandwich_by or ()
        same = [leaf.args[0] for leaf in self.pair_leaves() if leaf.op == "same" and leaf.args[0].op == "column"]
        return (*ids, *columns_in([*same, *(entry.node for entry in self.derived if entry.name in ids)]))

    @property
    def row_noun(self) -> str:
        """What a message counts, once any wide file is stacked."""
        return "stacked row" if self.config.data.wide else "row"

    @property
    def outcome_columns(self) -> set[str]:
        """The columns that make the outcome, spelt `loosely`. A covariate is not one, nor is a wide baseline."""
        read = columns_in(node for node in (self.response, self.mean.failures, self.trials) if node)
        baselines = wide_columns(read, self.read_options) if self.outcome_stems else []
        return set(map(loosely, read)) - set(map(loosely, [*columns_in(self.mean.factors), *baselines]))

    @property
    def outcome_stems(self) -> dict[str, tuple[str, ...]]:
        """The stems of `data.wide` that the outcome is made from, each with its wide column for each time."""
        wide, names = self.read_options.wide, read_as("own", origins(self.response, self.derived))
        return {stem: titles for stem, titles in wide.columns if loose(stem) in names} if wide else {}

    @property
    def formulas(self) -> list[Formula]:
        """The mean's formula, and any others."""
        return [formula for formula in (self.mean, self.association, self.scale, self.dropout) if formula]

    def derives(self, name: str) -> bool:
        """Say whether `derive` makes the column of this name."""
        return _is_derived(name, self.config)

    @property
    def needs_columns(self) -> bool:
        """Whether a formula's meaning depends on the data's names, so that `for_columns` must be called."""
        values = [node for node in (self.trials, self.subset, *(entry.node for entry in self.derived)) if node]
        return any(formula.needs_columns for formula in self.formulas) or bool(named_constants(values))

    def for_columns(self, columns: Sequence[str]) -> Specification:
        """Read the formulas again for data with these names, which fill in a . and may hide T, F or pi."""
        if not self.needs_columns:
            return self
        names = [*columns, *(entry.name for entry in self.derived if entry.name not in columns)]
        return _parsed(self.document, self.config, self.preset, self.pairs, names)

    def for_study(self, hard: str, is_nested: bool) -> Specification:
        """Let `small_sample` choose again: for a large cluster or a rare outcome, or for groups within groups."""
        resolved = resolve(self.document, hard, is_nested)
        return replace(self, config=resolved.config, preset=resolved.preset)

    def without_preset(self, key: str) -> Specification:
        """Take back one of the choices of `small_sample`."""
        values = {name: value for name, value in self.preset.values.items() if name != key}
        return replace(self, config=self.config.with_value(key, None), preset=replace(self.preset, values=values))

    def row_expressions(self) -> list[tuple[Node, str]]:
        """List what must have a value in every row used, each with its place in the config."""
        formulas = [formula for formula in (self.mean, self.scale) if formula]
        found = [(node, formula.place) for formula in formulas for node in formula.expressions]
        if self.trials:
            found.append((self.trials, self.place("mean.trials")))
        if self.config.precision_weights:
            found.append((column(self.config.precision_weights), self.place("precision_weights")))
        place = self.place("association.formula")
        for leaf in self.pair_leaves():
            if leaf.op == "column" and leaf.value != "size" and not self.in_pairs_file(leaf.value):
                found.append((leaf, place))
            elif leaf.op != "column" and not (leaf.op == "same" and leaf.args[0].op == "column"):  # that is an id
                found.append((leaf.args[0], place))
        return found

    def in_pairs_file(self, name: str) -> bool:
        """Say whether the pairs file has a column of this name."""
        return self.pairs is not None and name.strip().casefold() in {other.casefold() for other in self.pairs.columns}

    def pair_leaves(self) -> list[Node]:
        """List the pair functions and the bare columns of the association's formula, if it has one."""
        return pair_leaves(self.association) if self.association else []


def _read_options(config: Config) -> ReadOptions:
    clues = "|".join(
        [IMPUTATION, ONLY_IF_COPIES, IMPUTED_ROW, *PLACES, ARM, TRAIT, "age", *([] if config.time else [TIME])]
    )
    if config.imputation and not config.time:  # any column may tell a cluster's rows apart
        clues = ".+"
    options = ReadOptions.of(config.data.model_dump(exclude_none=True))
    levels = tuple((name, listed) for name, listed in options.levels if not _is_derived(name, config))
    categorical = tuple(name for name in options.categorical if not _is_derived(name, config))
    return replace(options, clues=clues, imputation=config.imputation, levels=levels, categorical=categorical)


def _is_derived(name: str, config: Config) -> bool:
    return any(loose(name) == loose(other) for other in config.derive or ())


def pair_leaves(formula: Formula) -> list[Node]:
    """List the pair functions and the bare columns of a formula over pairs."""
    nodes = (node for factor in formula.factors for node in factor.walk(stop=PAIR_FUNCTIONS))
    return list(dict.fromkeys(node for node in nodes if node.op in (*PAIR_FUNCTIONS, "column")))


def specify(source: ConfigSource) -> Specification:
    """Read a config, check it, and parse its formulas."""
    document = open_document(source)
    resolved = resolve(document)
    file = resolved.config.association.pairs
    pairs = load(document.resolve(file), ReadOptions()) if file else None
    return _parsed(document, resolved.config, resolved.preset, pairs, None)


def _parsed(
    document: Document, config: Config, preset: Preset, pairs: Source | None, columns: Sequence[str] | None
) -> Specification:
    def formula(text: str | None, kind: str, names: Sequence[str] | None = columns) -> Formula | None:
        return parse_formula(text, document.place(f"{kind}.formula"), kind, names) if text else None

    trials = _value(config.mean.trials, document.place("mean.trials"), columns)
    with_pairs = [*(columns or ()), *(pairs.columns if pairs else ())]
    spec = Specification(
        document,
        config,
        preset,
        pairs,
        mean=_mean(document, config, trials, columns),
        association=formula(config.association.formula, "association", with_pairs),
        scale=formula(config.scale.formula if config.scale else None, "scale"),
        dropout=formula(config.dropout.formula if config.dropout else None, "dropout"),
        trials=trials,
        subset=None if config.subset is None else parse_value(config.subset, document.place("subset"), columns or ()),
        derived=parse_entries(document, config, columns or ()),
    )
    _check_failures(spec)
    _check_wide_outcome(spec)
    _check_dropout(spec)
    return spec


def _mean(document: Document, config: Config, trials: Node | None, columns: Sequence[str] | None) -> Formula:
    """The mean's formula, with `mean.offset` among its offsets. A . leaves out the columns that have another job."""
    keyed = [config.copies, config.sampling_weights, config.precision_weights, config.strata, config.imputation]
    reserved = [*config.cluster, *filter(None, keyed), *columns_in([trials] if trials else [])]
    reserved += config.inference.sandwich_by or ()
    reserved += wide_columns(columns or (), _read_options(config))
    mean = parse_formula(config.mean.formula, document.place("mean.formula"), "mean", columns, reserved)
    place = document.place("mean.offset")
    offset = _value(config.mean.offset, place, columns)
    if offset in mean.offsets:
        raise InputError(f"{place} is {offset.text}, which {mean.place} has too, so it would count twice. Keep one.")
    mean = replace(mean, offsets=(*mean.offsets, offset)) if offset else mean
    if mean.offsets and config.mean.family == "nominal":
        raise InputError(
            f"{mean.place} has an offset, and a nominal outcome has no one predictor to add it to. Remove it."
        )
    return mean


def _value(text: str | None, place: str, columns: Sequence[str] | None) -> Node | None:
    """A plain name with spaces in it is a column, as it is for `time` and `weights`."""
    if not text:
        return None
    is_name = " " in text.strip() and text.replace(" ", "").replace("_", "").isalnum()
    return column(text.strip()) if is_name else parse_value(text, place, columns or ())


def _check_failures(spec: Specification) -> None:
    if not spec.mean.failures:
        return
    start = f'{spec.mean.place} has "cbind({spec.response.text}, {spec.mean.failures.text})"'
    if spec.trials:
        raise InputError(f"{start}, and {spec.place('mean.trials')} gives the trials again. Keep one of them.")
    if "trials" not in spec.choices.family.keys:
        raise InputError(
            f"{start}, which is events and failures, but the family is {spec.config.mean.family}. Use family: "
            "binomial, or quasibinomial for one share in each row."
        )
    if not spec.has_trials and getattr(spec.config.dropout, "weighting", "") == "observation":
        raise InputError(
            f"{start}, and {spec.place('dropout')} needs the trials of each missed visit too. Give the total as "
            "mean.trials, or use weighting: cluster."
        )
    refuse_clashes(
        spec.config.given() | {"mean.trials": "cbind"},
        lambda key: f"cbind() in {spec.mean.place}" if key == "mean.trials" else spec.place(key),
    )


def _check_wide_outcome(spec: Specification) -> None:
    """A covariate may be carried from one time to another, but an outcome would then be counted twice."""
    repeats = {stem: listed_twice(titles) for stem, titles in spec.outcome_stems.items()}
    if repeats and all(repeats.values()):
        stem, title = repeats.popitem()
        raise InputError(
            f'{spec.place(f"data.wide.columns.{stem}")} lists the column "{title}" twice, so one outcome would count '
            "as two. List one column for each time."
        )


def _check_dropout(spec: Specification) -> None:
    if not spec.dropout or len(spec.outcome_columns) > 1:  # of several, only the data show which is a baseline
        return
    for node in (inner for factor in spec.dropout.factors for inner in factor.walk(stop=("previous",))):
        if node.op == "column" and loosely(node.value) in spec.outcome_columns:
            raise InputError(
                f'{spec.dropout.place} has "{node.value}", the outcome of the very visit that may be missed, which is '
                f"unknown for those who left. For the visit before, write previous({node.text})."
            )
