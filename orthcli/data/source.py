"""A file that has been opened, and that serves the columns of any number of models."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from orthcli.data.formats.contents import UNREADABLE, Contents, Declaration
from orthcli.data.prepare.stack import common_declaration, stacked
from orthcli.data.table import ColumnRequest, ReadOptions, Stacking, Table
from orthcli.data.types.column import Column, cells_of, flags, loose, shown, text_of, trimmed
from orthcli.data.types.dates import stored_times
from orthcli.data.types.ids import as_ids
from orthcli.data.types.numbers import is_number, may_hide_thousands
from orthcli.data.types.values import (
    Typed,
    as_categories,
    as_declared_categories,
    as_listed,
    as_spelt,
    as_values,
    doubles,
    holds_numbers,
)
from orthcli.errors import InputError, listing, nearest

Rule = Callable[[pd.Series, Column], Typed]
UNDECLARED = Declaration()


@dataclass(frozen=True)
class Variable:
    """A name that a model can use, and the columns of the file that hold it."""

    name: str
    positions: tuple[int, ...]  # one column; or under `data.wide`, one for each time, or none if the file lacks it
    made: bool = False  # by `data.wide` or `data.row_id`


class Source:
    """An opened file. `names` are its own headings, and `columns` are the names that a model can use."""

    def __init__(self, name: str, contents: Contents, sha256: str | None, options: ReadOptions) -> None:
        self.name = name
        self.contents = contents
        self.sha256 = sha256
        self.options = options
        self.header = [text_of(title) for title in contents.header]
        self.names = [trimmed(title) for title in self.header]
        self.variables = [Variable(title, (position,)) for position, title in enumerate(self.names) if title]
        if options.wide:
            self.variables = self._stacked_variables(options.wide)
        self.row_id = Variable(trimmed(options.row_id), (), made=True) if options.row_id else None
        if self.row_id:
            self._add(self.row_id, "data.row_id", self.variables)
        self.levels = self._listed_levels()
        self.columns = [variable.name for variable in self.variables if not self._fault(variable)]

    def table(self, wanted: ColumnRequest) -> Table:
        """Type and check the wanted columns."""
        places = wanted.categories | wanted.values
        variables = {name: self._find(name, place) for name, place in (places | wanted.labels).items()}
        rules = self._rules(wanted, variables)
        exact = [variables[name] for name in variables if name in wanted.labels or rules[name] is not as_values]
        stored = self._fetch(variables.values(), exact)
        remarks = self.contents.remarks.copy()
        declared: dict[str, Declaration] = {}

        def read(name: str, place: str, rule: Rule) -> Typed:
            variable = variables[name]
            column = Column(name, place, self.name, self.options, self.contents.style, remarks)
            if variable == self.row_id:
                return self._row_numbers(column, rule)
            if not variable.positions:
                return self._times(column, rule)
            is_term = rule is as_values and "formula" in place.partition(" ")[0] and name not in wanted.numbers
            declared[name] = self._declaration(variable, column, is_term)
            column = replace(
                column, typing=declared[name].typing, may_be_categories=is_term and not self.options.types_known
            )
            return self._typed(variable, stored, column, rule)

        values = {name: read(name, places[name], rule) for name, rule in rules.items()}
        labels = {name: read(name, place, as_ids) for name, place in wanted.labels.items()}
        index = pd.RangeIndex(self.contents.rows)
        if self.options.wide:
            index = index.repeat(len(self.options.wide.times))
        return Table(
            self.name,
            pd.DataFrame(values, index=index, copy=False),
            pd.DataFrame(labels, index=index, copy=False),
            self.sha256,
            tuple(dict.fromkeys([*remarks.notes, *self._wide_notes()])),
            tuple(dict.fromkeys(remarks.warnings)),
            tuple(self.columns),
            ordered=frozenset(name for name, typed in values.items() if getattr(typed, "ordered", False)),
            variable_labels={name: one.label for name, one in declared.items() if one.label},
            value_labels={name: dict(one.value_labels) for name, one in declared.items() if one.value_labels},
            units=remarks.units,
        )

    def untyped(self, name: str) -> pd.Series:
        """Give a column as it is stored, stacked if it is a stem of `data.wide`."""
        variable = self._find(name, "the model")
        stored = self._fetch([variable], [variable])
        columns = [stored[position] for position in variable.positions]
        return stacked(columns) if variable.made else columns[0]

    def _rules(self, wanted: ColumnRequest, variables: dict[str, Variable]) -> dict[str, Rule]:
        """How each column of `Table.values` is typed."""
        categorical = {self._find(name, "data.categorical") for name in self.options.categorical}
        rules: dict[str, Rule] = {}
        for name in wanted.values | wanted.categories:
            if variables[name] in self.levels:
                rules[name] = partial(as_listed, levels=self.levels[variables[name]])
            elif name in self.options.verbatim:
                rules[name] = as_spelt
            elif variables[name] in categorical:
                rules[name] = as_declared_categories
            else:
                rules[name] = as_values if name in wanted.values else as_categories
        return rules

    def _fetch(self, variables: Collection[Variable], exact: Collection[Variable]) -> dict[int, pd.Series]:
        """The stored columns of these variables. Those in `exact` lose no spelling."""
        usable = [variable for variable in variables if not self._fault(variable)]
        positions = {position for variable in usable for position in variable.positions}
        spelt = {position for variable in exact for position in variable.positions}
        stored = self.contents.store.fetch(positions, spelt)
        for variable in usable:
            if len(variable.positions) > 1 and self._needs_text([stored[position] for position in variable.positions]):
                stored |= self.contents.store.fetch(variable.positions, variable.positions)
        return stored

    def _needs_text(self, columns: Sequence[pd.Series]) -> bool:
        """Whether wide columns that were parsed one by one might be read otherwise together."""
        if not all(map(holds_numbers, columns)):
            return True
        plain_points = "." in self.contents.style.decimals
        return not plain_points and may_hide_thousands(np.concatenate([doubles(series) for series in columns]))

    def _typed(self, variable: Variable, stored: dict[int, pd.Series], column: Column, rule: Rule) -> Typed:
        """One value for each row of the table. A stem's wide columns are typed together."""
        as_value = rule is as_values
        if variable.made:
            columns = [
                self._prepared(stored[position], position, replace(column, headings=(self.names[position],)), as_value)
                for position in variable.positions
            ]
            return rule(stacked(columns), replace(column, headings=tuple(self.names[at] for at in variable.positions)))
        (position,) = variable.positions
        typed = rule(self._prepared(stored[position], position, column, as_value), column)
        return typed.repeat(len(self.options.wide.times)) if self.options.wide else typed

    def _times(self, column: Column, rule: Rule) -> Typed:
        """The column that `data.wide` makes of its times. `data.missing` is about the file, and does not apply."""
        assert self.options.wide is not None
        times = self.options.wide.times
        series = pd.Series(list(map(float, times)) if self.options.wide.numeric else times)
        typed = rule(series, replace(column, options=ReadOptions(), file="data.wide.times"))
        return typed[np.tile(np.arange(len(times)), self.contents.rows)]

    def _row_numbers(self, column: Column, rule: Rule) -> Typed:
        """The column that `data.row_id` makes."""
        numbers = pd.Series(np.arange(1, self.contents.rows + 1))
        typed = rule(numbers, replace(column, options=ReadOptions(), file="data.row_id"))
        return typed.repeat(len(self.options.wide.times)) if self.options.wide else typed

    def _declared(self, position: int) -> Declaration:
        return self.contents.declarations.get(position, UNDECLARED)

    def _fault(self, variable: Variable) -> str:
        return next((fault for position in variable.positions if (fault := self._declared(position).fault)), "")

    def _declaration(self, variable: Variable, column: Column, is_term: bool) -> Declaration:
        """What the file declares about a column, of which the user is told what matters."""
        if fault := self._fault(variable):
            raise column.error(fault)
        declarations = [self._declared(position) for position in variable.positions]
        declared = common_declaration(declarations, column) if variable.made else declarations[0]
        if variable.name != column.name and not variable.made:
            column.note(f"is headed {shown(variable.name)} in {self.name}.")
        if declared.value_labels:
            meanings = listing(f"{code} = {shown(label)}" for code, label in declared.value_labels.items())
            column.note(f"is read as its codes, not its value labels ({meanings}).")
        if is_term and any(position in self.contents.coded for position in variable.positions):
            column.warn(
                f"has a label for each value, and is used as a number. If it holds categories, write C({column.term})."
            )
        return declared

    def _prepared(self, series: pd.Series, position: int, column: Column, as_value: bool) -> pd.Series:
        """Check and convert what was left until the column should be used."""
        if series.dtype.kind == "O" and self.contents.unreadable:
            cells = cells_of(series)
            if (spoilt := flags(lambda text: UNREADABLE in text, cells.texts)).any():
                raise column.error(f"has {column.first(cells, spoilt)}. {self.contents.unreadable}")
        form = self._declared(position).time_format
        return stored_times(series, form, column, as_value) if form else series

    def _stacked_variables(self, wide: Stacking) -> list[Variable]:
        """The file's other columns, the time and the stems."""
        made = {"data.wide.time": Variable(trimmed(wide.time), (), made=True)}
        for stem, titles in wide.columns:
            place = f"data.wide.columns.{stem}"
            positions = tuple(self._find(title, place).positions[0] for title in titles)
            if len(set(positions)) < len(positions):
                twice = next(self.names[position] for position in positions if positions.count(position) > 1)
                raise InputError(f'{place} lists the column "{twice}" twice. List one column for each time.')
            made[place] = Variable(trimmed(stem), positions, made=True)
        used = {position for variable in made.values() for position in variable.positions}
        variables = [variable for variable in self.variables if variable.positions[0] not in used]
        for place, new in made.items():
            self._add(new, place, variables)
        return variables

    def _add(self, new: Variable, place: str, variables: list[Variable]) -> None:
        if clash := next((other for other in variables if loose(other.name) == loose(new.name)), None):
            owner = "data.wide already makes" if clash.made else f"{self.name} already has"
            raise InputError(
                f'{place} makes a column "{new.name}", but {owner} one called "{clash.name}". '
                "Give the new column another name."
            )
        variables.append(new)

    def _wide_notes(self) -> list[str]:
        if not (wide := self.options.wide):
            return []
        return [f'Each row is stacked into one for each "{wide.time}": {listing(wide.times)}.']

    def _listed_levels(self) -> dict[Variable, tuple[str, ...]]:
        """The levels of `data.levels`, and of text times. Further rows need not have every column."""
        levels: dict[Variable, tuple[str, ...]] = {}
        for name, listed in self.options.levels:
            if self.options.types_known and not self._matches(name):
                continue
            variable = self._find(name, "data.levels")
            if variable in levels:
                raise InputError(f'data.levels has two keys for the column "{variable.name}". Keep one.')
            levels[variable] = listed
        if (wide := self.options.wide) and not wide.numeric:
            levels.setdefault(self._find(wide.time, "data.wide.time"), wide.times)
        return levels

    def _matches(self, name: str) -> list[Variable]:
        """The variables with this name, or else those that differ from it only in case or spaces."""
        exact = trimmed(name)
        found = [variable for variable in self.variables if variable.name == exact]
        found = found or [variable for variable in self.variables if loose(variable.name) == loose(name)]
        spelt = [variable for variable in found if not variable.made and self.header[variable.positions[0]] == name]
        return spelt or found

    def _find(self, name: str, place: str) -> Variable:
        found = self._matches(name)
        if len(found) > 1:
            positions = [variable.positions[0] for variable in found]
            which = listing(f"{shown(self.header[position])} (column {position + 1})" for position in positions)
            raise InputError(
                f'{place} uses "{name}", which matches more than one column of {self.name}: {which}. '
                "Give them different names in the file."
            )
        if found:
            return found[0]
        for stem in self.variables:
            if stem.made and any(loose(self.names[position]) == loose(name) for position in stem.positions):
                raise InputError(
                    f'{place} uses "{name}", which data.wide has stacked into "{stem.name}". Use "{stem.name}". '
                    "To keep it as a covariate, such as a baseline, leave it and its time out of data.wide."
                )
        advice = self._advice(name)
        if place.startswith("cluster") and self.options.wide and not self.row_id:
            advice += f" If the file has no id, set data.row_id: {name}, which numbers its rows."
        raise InputError(f'{place} uses "{name}", which is not a column of {self.name}. {advice}')

    def _advice(self, name: str) -> str:
        names = [variable.name for variable in self.variables]
        advice = nearest(name, (shown(title)[1:-1] for title in names)) or "It has no named columns."
        place = self.contents.header_place
        if self.contents.unreadable and any(UNREADABLE in title for title in names):
            return f"{advice} {self.contents.unreadable}"
        if self.sha256 is None and not advice.startswith("Did"):
            return f"{advice} For a column in the index, call reset_index()."
        if place is None or advice.startswith("Did"):
            return advice
        if any(map(is_number, names)) and not self.options.wide:
            return f"The names were taken from {place}, which looks like data. Add a header, or set data.header_row."
        return f"{advice} These names come from {place}; if they are wrong, set {self.contents.header_keys}."
