"""The paragraph on methods, with its sources, as a paper would have it."""

import re
from collections.abc import Iterator

from orthcli.design.categorical import nonproportional_terms
from orthcli.errors import counted, listing
from orthcli.formula.labels import factor_in_words
from orthcli.output import wording
from orthcli.output.printed import capitalized, percent
from orthcli.output.report.bibliography import SOURCES
from orthcli.result import Result
from orthcli.version import __version__


def _in_prose(keyword: str) -> str:
    """Spell a family or a structure as a paper does: inverse Gaussian, nested AR(1)."""
    name, space, rest = keyword.partition(" ")
    name = re.sub("gaussian|poisson|toeplitz|markov", lambda person: person[0].capitalize(), name)
    return name.replace("-", " ").replace("ar1", "AR(1)") + space + rest


class MethodsText:
    """The paragraph in `text`, and in `references` each source that it cites."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._cited: set[str] = set()
        sentences = [*self._mean(), *self._rows(), *self._association(), *self._estimation()]
        sentences += [*self._weights(), *self._inference(), *self._questions()]
        sentences.append(f"Influence was measured by one-step deletion diagnostics{self._cite('preisser1996')}.")
        self.text = " ".join([*sentences, f"The analysis used orth {__version__}."])
        self.references = sorted(SOURCES[key].reference for key in self._cited)

    def _cite(self, *keys: str) -> str:
        known = [key for key in keys if key in SOURCES]
        self._cited.update(known)
        return f" ({'; '.join(SOURCES[key].cited for key in known)})" if known else ""

    def _mean(self) -> Iterator[str]:
        design, mean = self._result.design, self._result.config.mean
        family = design.model.mean.family
        kind = "modified Poisson" if design.outcome.binary and not family.binary else _in_prose(mean.family)
        text = f"We modelled {wording.outcome(self._result)} with a marginal {kind} regression and the {mean.link} link"
        if terms := wording.terms(self._result, "mean"):
            text += f", on {listing(terms, most=40)}"
        if offsets := design.spec.mean.offsets:
            text += f", with the offset {' + '.join(factor_in_words(node, design.words) for node in offsets)}"
        yield text + "."
        if family.ordered:
            coding = design.codings["mean"]
            labels = coding.term_labels(design.words)
            free = listing((labels[term] for term in nonproportional_terms(design.spec, coding.terms)), most=40)
            yield f"Each effect was the same at every cut-point{f', but for {free}' if free else ''}."

    def _rows(self) -> Iterator[str]:
        config, words = self._result.config, self._result.design.words
        yield f"Rows with the same {listing(map(words.variable, config.cluster))} form a cluster."
        if config.copies:
            yield f"Each cluster stands for as many identical ones as {words.variable(config.copies)} says."
        if subset := self._result.design.spec.subset:
            yield f"Only rows with {factor_in_words(subset, words)} were used."
        if (dropped := self._result.design.data.dropped) and not config.dropout:
            cause = "a missing value or no weight" if config.copies or config.sampling_weights else "a missing value"
            yield f"We left out {counted(dropped, 'row')} with {cause}."

    def _association(self) -> Iterator[str]:
        result, config = self._result, self._result.config
        if not result.design.model.structure.size:
            yield "The working model takes a cluster's rows as independent."
        else:
            measure = result.design.measure.title + self._cite(*result.design.measure.sources)
            how = wording.association_model(result)
            how = how if how.startswith("by ") else f"as {_in_prose(how)}"
            yield f"The {measure} between two rows of a cluster was modelled {how}."
        if config.scale and (terms := wording.terms(result, "scale")):
            yield f"The scale was modelled by {listing(terms, most=40)}, with the {config.scale.link} link."
        elif config.scale and not config.scale.formula:
            held = "its value under independence" if config.scale.fixed == "initial" else f"{config.scale.fixed:g}"
            yield f"The scale was held at {held}."

    def _estimation(self) -> Iterator[str]:
        model, method = self._result.design.model, self._result.solution.method
        options = method.options_in_words(self._result.summary) if model.structure.size else ""
        sources = self._cite(*dict.fromkeys((*model.method.sources, *method.sources)))
        cited = f"{model.method.title}{sources}".replace(") (", "; ")  # one bracket for the initials and the sources
        yield f"Estimation was by {cited}{f', with {options}' if options else ''}."
        if correction := model.bias_correction:
            source = self._cite(correction) or " of this program"
            yield f"The association's small-sample bias was reduced by the {correction} correction{source}."

    def _weights(self) -> Iterator[str]:
        config, design = self._result.config, self._result.design
        if config.dropout and design.selected.has_dropout:
            terms = listing(wording.terms(self._result, "dropout"), most=40) or "a constant"
            yield (
                f"To allow for dropout, each {config.dropout.weighting} was weighted by the inverse of its probability "
                f"of being observed, from a logistic regression of staying in the study on {terms}. "
                "This assumes that leaving depends on nothing else."
            )
        if design.spec.sampling_column:
            yield f"Rows were weighted by the sampling weight {design.words.variable(design.spec.sampling_column)}."
        elif config.sampling_weights:
            yield "Rows were weighted by the inverse of their cluster's size."
        if config.strata:
            yield f"Clusters were sampled within strata of {design.words.variable(config.strata)}."
        if config.imputation:
            yield f"The fits to {self._result.summary['n_imputations']} imputations were pooled by Rubin's rules."

    def _inference(self) -> Iterator[str]:
        inference = self._result.config.inference
        source = self._cite(*inference.estimator.sources)
        text = f"Intervals are at {percent(inference.level)}, from {inference.estimator.title} standard errors{source}"
        if inference.df == "satterthwaite":
            text += f", with Satterthwaite's degrees of freedom for the mean{self._cite('bell2002')}"
        elif inference.df != "normal":
            text += ", with t quantiles"
        yield text + "."
        if wording.has_score_interval(self._result):
            yield (
                "The association has score intervals, which invert a score test. That method is this program's own, "
                "and the evidence for it is from simulation."
            )

    def _questions(self) -> Iterator[str]:
        asked = ["Type III tests"] if (self._result.tests.test == "type3").any() else []
        asked += ["contrasts"] if self._result.config.contrasts else []
        if not asked:
            return
        yield (
            f"{capitalized(listing(asked))} give equal weight to each category, and hold other covariates at "
            "their means."
        )
        methods = dict.fromkeys(entry.adjust for entry in self._result.config.contrasts or [] if entry.adjust != "none")
        if methods:
            names = listing((f"{method.capitalize()}'s" for method in methods), last="or")
            yield f"Where a table has adjusted p-values, they are by {names} method, over that table."
