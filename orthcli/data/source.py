"""A file that has been opened, and that finds the columns of any number of models by their names."""

from dataclasses import replace
from functools import partial

import pandas as pd

from orthcli.data.formats.contents import UNREADABLE, Contents
from orthcli.data.prepare import prepare_file
from orthcli.data.prepare.read import File, Reading, Rule, Variable, untyped
from orthcli.data.prepare.stack import stacked_variables
from orthcli.data.table import ColumnRequest, ReadOptions, Table
from orthcli.data.types.column import loose, shown, trimmed
from orthcli.data.types.ids import as_ids
from orthcli.data.types.numbers import is_number
from orthcli.data.types.values import as_categories, as_declared_categories, as_listed, as_spelt, as_values
from orthcli.errors import InputError, listing, nearest


class Source(File):
    """An opened file with its variables. `columns` are the names that a model can use."""

    def __init__(self, name: str, contents: Contents, sha256: str | None, options: ReadOptions) -> None:
        super().__init__(name, contents, sha256, options)
        self.variables = [Variable(title, (position,)) for position, title in enumerate(self.headings) if title]
        self.variables = stacked_variables(self.variables, self, self._find)
        self.levels = self._listed_levels()
        self.columns = [variable.name for variable in self.variables if not self.fault(variable)]

    def table(self, request: ColumnRequest) -> Table:
        """Type and check the requested columns."""
        return replace(prepare_file(self, self._readings(request)), columns=tuple(self.columns))

    def untyped(self, name: str) -> pd.Series:
        """Give a column as it is stored, with no spelling lost, and stacked if it is a stem of `data.wide`."""
        return untyped(self, Reading(name, "the model", self._find(name, "the model"), as_spelt))

    def _readings(self, request: ColumnRequest) -> list[Reading]:
        """Where each requested column is, and the rule that types it."""
        places = request.categories | request.values
        variables = {name: self._find(name, place) for name, place in (places | request.labels).items()}
        categorical = {self._find(name, "data.categorical") for name in self.options.categorical}
        readings = []
        for name in request.values | request.categories:
            rule: Rule = as_values if name in request.values else as_categories
            if variables[name] in self.levels:
                rule = partial(as_listed, levels=self.levels[variables[name]])
            elif name in self.options.verbatim:
                rule = as_spelt
            elif variables[name] in categorical:
                rule = as_declared_categories
            is_term = rule is as_values and "formula" in places[name].partition(" ")[0] and name not in request.numbers
            readings.append(Reading(name, places[name], variables[name], rule, is_term))
        return readings + [Reading(name, place, variables[name], as_ids) for name, place in request.labels.items()]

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
            if stem.made and any(loose(self.headings[position]) == loose(name) for position in stem.positions):
                raise InputError(
                    f'{place} uses "{name}", which data.wide has stacked into "{stem.name}". Use "{stem.name}". '
                    "To keep it as a covariate, such as a baseline, leave it and its time out of data.wide."
                )
        advice = self._advice(name)
        if place.startswith("cluster") and self.options.wide and not self.options.row_id:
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
