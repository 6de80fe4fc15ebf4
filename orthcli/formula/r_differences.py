"""Warnings for a formula that has a sensible reading here, and another in R."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from orthcli.errors import counted, listing, quoted
from orthcli.formula.evaluate.transforms import learns
from orthcli.formula.factor import Factor
from orthcli.formula.formula import Formula, loosely, named_constants
from orthcli.formula.node import SPARING, Node, Quantile, as_list, columns_in
from orthcli.formula.parse.constants import NAMED
from orthcli.formula.parse.contrasts import every_level_in_r, parts_of


def differences_from_r(formula: Formula, factors: Mapping[Node, Factor]) -> list[str]:
    """List the warnings that follow from the formula and the types of its factors."""
    return [*_of_coding(formula, factors), *_of_terms(formula), *_of_calls(formula, factors)]


def name_warnings(nodes: Sequence[Node], columns: Collection[str], place: str) -> list[str]:
    """Warn where T, F, pi or NA could be R's constant, or a column whose name differs only in case."""
    alike = {loosely(name): name for name in columns}
    warnings = [
        f'In {place}, {name} is R\'s constant, and not the column "{alike[loosely(name)]}". '
        f"For that column, write {alike[loosely(name)]}."
        for name in named_constants(nodes)
        if loosely(name) in alike
    ]
    in_expressions = columns_in(node for node in nodes if node.op != "column")
    warnings += [
        f'In {place}, {name} is the column "{alike[loosely(name)]}", where R would read a constant. '
        f"For the column, write {alike[loosely(name)]}."
        for name in in_expressions
        if name in NAMED and name not in columns and loosely(name) in alike
    ]
    return warnings


def depends_on_rows(node: Node) -> bool:
    """Whether this is a function of R whose values change when other rows are dropped."""
    options = node.options
    if node.op == "poly":
        return not options.get("raw")
    if node.op == "scale":
        return options.get("center", True) is True or options.get("scale", True) is True
    if node.op in ("bs", "ns"):
        bounded = "Boundary.knots" in options or {"lower_bound", "upper_bound"} <= set(options)
        given = [*as_list(options.get("knots", [])), *as_list(options.get("Boundary.knots", []))]
        return not bounded or "df" in options or any(isinstance(knot, Quantile) for knot in given)
    return learns(node) and node.op not in ("center", "C")


def learning_warning(texts: Iterable[str], rows: int) -> str:
    """Warn that these functions have not seen some dropped rows, which R would have shown them."""
    return (
        f"Only the rows used went into {listing(texts)}. R would also use up to {counted(rows, 'dropped row')} "
        "there, so its coefficients differ unless it is given the complete rows alone."
    )


def _of_coding(formula: Formula, factors: Mapping[Node, Factor]) -> Iterator[str]:
    """Compare the columns with those of R's `model.matrix`, where a condition is a category."""
    place = formula.place
    written = formula.expansion.written if formula.expansion else factors
    categories = [node for node, factor in factors.items() if factor.levels is not None]
    conditions = [node for node, factor in factors.items() if factor.is_condition]
    in_r = every_level_in_r(formula.terms, [node for node in written if node in categories or node in conditions])
    for node in conditions:
        if any(node in with_every_level for with_every_level in in_r):
            yield (
                f"{place} takes {node.text} as a number, 0 or 1, where R would give each value a column and fit "
                f"another model. For R's, write C({node.text}); to keep this one, write as.numeric({node.text})."
            )
    spanned = {frozenset(part): part for term in formula.terms for part in parts_of(term, categories)}
    lacking = [
        ":".join(node.text for node in part) or "1"
        for key, part in spanned.items()
        if not _spanned_in_r(key, formula, in_r)
    ]
    if lacking:
        yield (
            f"{place} has interactions without all their lower terms, and gives each cell its own effect. R would "
            f"leave out the columns for {listing(lacking)}, and fit a smaller model. Add that to the formula, and "
            "both fit this one."
        )


def _spanned_in_r(part: frozenset[Node], formula: Formula, in_r: list[set[Node]]) -> bool:
    """Whether some term is this part times categories that keep every level in R."""
    return any(
        part.issubset(term) and set(term) - part <= with_every_level
        for term, with_every_level in zip(formula.terms, in_r, strict=True)
    )


def _of_terms(formula: Formula) -> Iterator[str]:
    if formula.expansion is None:
        return
    for signs in formula.expansion.doubled_signs:
        single = "-" if signs.count("-") % 2 else "+"
        yield (
            f'{formula.place} reads "{signs}" before a term as "{single}", where R would ignore that term. '
            "Write one sign, and put arithmetic inside I()."
        )
    kept = formula.expressions
    always_needed = columns_in(node for node in kept if not node.uses(*SPARING))
    removed = [
        node.text
        for node in formula.expansion.written
        if node not in kept and node.op != "offset" and not set(columns_in([node])) <= set(always_needed)
    ]
    if removed:
        yield (
            f"{formula.place} is left with no term in {quoted(removed)}, since a minus sign outside I() removes a "
            "term. A missing value there drops no row, where R would drop it."
        )


def _of_calls(formula: Formula, factors: Mapping[Node, Factor]) -> Iterator[str]:
    place = formula.place
    for node in (inner for outer in formula.expressions for inner in outer.walk()):
        if node.options.get("unnamed_right"):
            yield (
                f"{place} takes the third argument of {node.text} for right, where R would take it for labels. Name it."
            )
        if node.op == "ifelse" and any(branch.inner.op in ("C", "cut") for branch in node.args[1:]):
            yield (
                f"{place} takes the values of the category in {node.text}, where R would take the numbers of its "
                "levels. To make a category of the result, put factor() around ifelse() and not inside it."
            )
    for node, factor in factors.items():
        if factor.levels is None and _has_quoted_branch(node.inner):
            yield (
                f"{place} takes {node.text} as a number, where R would make a category of quoted values. "
                f"For R's model, write C({node.text})."
            )


def _has_quoted_branch(node: Node) -> bool:
    if node.op == "constant":
        return isinstance(node.value, str)
    return node.op == "ifelse" and any(_has_quoted_branch(branch.inner) for branch in node.args[1:])
