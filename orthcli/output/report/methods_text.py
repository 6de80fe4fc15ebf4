"""The paragraph on methods, with its sources, as a paper would have it."""

import re
from collections.abc import Iterator

import numpy as np

from orthcli.covariance.sandwich import Robust
from orthcli.design.categorical import nonproportional_terms
from orthcli.design.sources import entries_used
from orthcli.errors import counted, listing
from orthcli.estimation.method import DESIGN_EFFECT
from orthcli.estimation.methods.orth.orth import Alr, Orth
from orthcli.formula.labels import factor_in_words
from orthcli.inference.limit_remarks import cut_note
from orthcli.inference.predict.means import offset_in_words
from orthcli.output import wording
from orthcli.output.printed import capitalized, percent
from orthcli.output.report.bibliography import SOURCES
from orthcli.output.tables.flow import exclusions
from orthcli.result import Result
from orthcli.version import __version__


def _in_prose(keyword: str) -> str:
    """Spell a family or a structure as a paper does: inverse Gaussian, nested AR(1)."""
    name, space, rest = keyword.partition(" ")
    name = re.sub("gaussian|poisson|toeplitz|markov", lambda person: person[0].capitalize(), name)
    return name.replace("-", " ").replace("ar1", "AR(1)").replace("quasi", "quasi-") + space + rest


class MethodsText:
    """The paragraph in `text`, and in `references` each source that it cites."""

    def __init__(self, result: Result, has_refits: bool = False) -> None:
        self._result = result
        self._has_refits = has_refits  # in the place of some clusters' one-step changes
        self._cited: set[str] = set()
        sentences = [*self._mean(), *self._rows(), *self._association(), *self._scale(), *self._estimation()]
        sentences += self._penalty()
        sentences += [*self._weights(), *self._inference(), *self._pooling(), *self._questions(), *self._checks()]
        self.text = " ".join([*sentences, f"The analysis used orth {__version__}."])
        self.references = sorted((SOURCES[key].reference for key in self._cited), key=str.casefold)

    def _cite(self, *keys: str) -> str:
        known = [key for key in dict.fromkeys(keys) if key in SOURCES]
        self._cited.update(known)
        return f" ({'; '.join(SOURCES[key].cited for key in known)})" if known else ""

    def _mean(self) -> Iterator[str]:
        design, mean = self._result.design, self._result.config.mean
        family = design.model.mean.family
        kind = f"{_in_prose(family.name)} regression"
        if design.outcome.binary and family.name == "poisson":
            kind = "modified Poisson regression" + (self._cite("zou2013") if mean.link == "log" else "")
        outcome = wording.outcome(self._result) + ("," if design.outcome.out_of else "")
        text = f"We modelled {outcome} with a marginal {kind} and the {mean.link} link"
        if terms := wording.terms(self._result, "mean"):
            text += f", on {listing(terms, most=40)}"
        if design.spec.mean.offsets:
            text += f", with the offset {offset_in_words(design)}"
        yield text + "."
        if family.ordered and terms:
            coding = design.codings["mean"]
            labels = coding.term_labels(design.words)
            free = listing((labels[term] for term in nonproportional_terms(design.spec, coding.terms)), most=40)
            yield f"Each effect was the same at every cut-point{f', but for {free}' if free else ''}."

    def _rows(self) -> Iterator[str]:
        """What a cluster is, every exclusion in the order in which it was made, and what was left."""
        config, design = self._result.config, self._result.design
        record, words = design.data, design.words
        if record.queried:
            files = listing((f"{file.name} ({counted(file.rows, 'row')})" for file in record.queried), most=12)
            yield f"A query made {counted(record.flow.rows['read'], 'row')} from {files}."
        if wide := design.selected.wide:
            of_file = "" if record.queried else " of the file"
            yield f"Each row{of_file} was stacked into one for each {words.variable(wide.time)}."
        if derived := [f"{entry.name} = {entry.node.text}" for entry in entries_used(design.spec)]:
            yield f"We derived {listing(derived, most=len(derived))}."
        yield f"Rows with the same {listing(map(words.variable, config.cluster))} form a cluster."
        if design.spec.has_trials:
            yield "Each trial was taken as one binary outcome."
        elif design.outcome.out_of:
            yield "Each row was taken as one share, with a variance inversely proportional to its trials."
        if config.copies:
            yield f"Each cluster stands for as many identical ones as {words.variable(config.copies)} says."
        if subset := design.spec.subset:
            yield f"Only rows where {factor_in_words(subset, words)} were used."
        if sizes := self._result.estimates.subset_sizes:
            yield f"That subset rests on imputed values, and was taken within each imputed data set. It held {sizes}."
        read = counted(record.read, design.spec.row_noun)
        read += f" of {'the first' if sizes else 'each'} imputed data set" if config.imputation else ""
        if left_out := [f"{rows:,} {why}" for _, why, rows in exclusions(design) if rows]:
            yield f"Of the {read}, we left out {listing(left_out, most=9)}."
        if unseen := record.never_seen:
            time = words.variable(str(config.time))
            yield f"That leaves out {counted(unseen, 'cluster')} with no outcome at the first {time}."
        used = counted(record.used, "trial" if design.spec.has_trials else "row")
        if not sizes:
            yield f"The analysis rests on {used} in {counted(record.clusters, 'cluster')}."

    def _association(self) -> Iterator[str]:
        result = self._result
        units = "trials" if result.design.spec.has_trials else "rows"
        if not result.design.model.structure.size:
            yield f"The working model takes a cluster's {units} as independent."
        else:
            measure = result.design.measure.title + self._cite(*result.design.measure.sources)
            how = wording.association_model(result)
            if result.config.association.over_time:
                how = self._product(units)
            elif not how.startswith("by "):
                how = f"as {_in_prose(how)}"
            subject = measure if measure[0].isupper() else f"The {measure}"
            yield f"{subject} between two {units} of a cluster was modelled {how}."

    def _product(self, units: str) -> str:
        """How a product structure models the correlation, with the name that it has in cluster trials."""
        config, words = self._result.config, self._result.design.words
        association = config.association
        members = f"values of {words.variable(association.within[0])}" if association.within else units
        text = (
            f"as the product of two factors{self._cite('galecki1994')}: {association.between} between {members}, and "
            f"{_in_prose(str(association.over_time))} over {words.variable(str(config.time))}"
        )
        if association.between == "exchangeable" and association.over_time in ("ar1", "markov"):
            name, source = ("proportional", "li2020") if association.within else ("exponential", "kasza2019")
            text += f". That is known as {name} decay{self._cite(source)}"
        return text

    def _scale(self) -> Iterator[str]:
        """The name of a family such as the Poisson implies a scale of 1, so any other must be stated."""
        result, config = self._result, self._result.config
        averaged = ", on average over the imputations" if config.imputation else ""
        is_in_variance = result.design.model.mean.family.has_scale() or "scale" in result.design.names
        if config.scale and (terms := wording.terms(result, "scale")):
            yield f"The scale was modelled by {listing(terms, most=40)}, with the {config.scale.link} link."
        elif config.scale and config.scale.fixed == "initial":
            yield f"The scale was held at its value under independence, {result.summary['scale']:.4g}."
        elif config.scale and config.scale.fixed:
            yield f"The scale was held at {config.scale.fixed:g}."
        elif result.design.model.penalized and is_in_variance:
            yield f"The scale was taken as the larger of 1 and its estimate, which gave {result.summary['scale']:.4g}."
        elif "scale" in result.summary and is_in_variance:
            does = "is the residual" if config.mean.family == "gaussian" else "multiplies the family's"
            whose = " in a row of precision 1" if result.design.spec.has_precision else ""
            yield f"The scale, which {does} variance{whose}, was estimated as {result.summary['scale']:.4g}{averaged}."
        if "estimated_scale" in result.summary and result.design.model.structure.size:
            yield f"The correlations rest on its estimate instead, {result.summary['estimated_scale']:.4g}{averaged}."

    def _estimation(self) -> Iterator[str]:
        result = self._result
        model, method = result.design.model, result.solution.method
        estimator = wording.estimator(result)
        sources = [*estimator.sources, *(method.sources if model.structure.size else ())]
        is_ordinal_orth = estimator in (Orth, Alr) and model.mean.family.ordered
        sources += ["meng2023"] if is_ordinal_orth else []
        options = method.options_in_words(result.summary) if model.structure.size else ""
        cited = f"{estimator.title}{self._cite(*sources)}".replace(") (", "; ")  # one bracket for initials and sources
        yield f"Estimation was by {cited}{f', with {options}' if options else ''}."
        if result.solution.fallback:
            yield "The default, a λ estimated from the data, gave no solution."
        elif np.size(result.summary.get("lambda", 0)) > 1 or (is_ordinal_orth and "moment" in options):
            yield "That estimator of λ is this program's own."
        if result.config.pair_weights == DESIGN_EFFECT:
            group = "innermost subgroup" if model.structure.size > 1 else "cluster"
            yield (
                "In estimating the association, a pair was weighted by the inverse design effects of its two "
                f"observations, each for its own {group}. Those weights are this program's own."
            )
        if model.structure.size and (correction := model.bias_correction):
            source = self._cite(correction) or " of this program"
            yield f"The association's small-sample bias was reduced by the {correction} correction{source}."
            if correction == "maee":
                of_scale = ", which also corrects the scale," * ("scale" in result.solution.parameters)
                yield f"Its symmetric form{of_scale} is this program's own."

    def _penalty(self) -> Iterator[str]:
        result, model = self._result, self._result.design.model
        if not model.penalized:
            return
        yield f"The equations of the mean had Firth's penalty{self._cite('firth1993', 'mondol2019')}."
        own = ["a like penalty on the equations of the association"]
        own *= bool(model.structure.size and "association" in model.method.penalizes)
        if model.mean.family.binary:
            also = ", for the correlations too" * bool(model.structure.size and not own)
            yield f"The scale was held at 1{also}, whereas Mondol and Rahman's program estimates it."
        else:
            yield "The scale's floor of 1 is this program's own: Mondol and Rahman's program has none."
        if result.config.inference.estimator.from_clusters or wording.keeps_sandwich(result, "association"):
            own.append("a term for the penalty's variance in the middle of the sandwich")
        if own:
            yield (
                f"We added {listing(own)}. {'Both are' if len(own) > 1 else 'That is'} this program's own and "
                "unpublished, and the only evidence is from simulation."
            )

    def _weights(self) -> Iterator[str]:
        config, design = self._result.config, self._result.design
        if config.dropout and design.selected.has_dropout:
            terms = listing(wording.terms(self._result, "dropout"), most=40) or "a constant"
            planned = design.data.planned
            what, sources = "observation was weighted by the inverse of its probability of being seen", ["robins1995"]
            if config.dropout.weighting == "cluster":
                what = "cluster was weighted by the inverse of the probability of its own pattern of visits"
                sources.append("preisser2002")
            yield (
                f"Dropout cost {planned - design.data.used:,} of the {planned:,} visits planned for those who began. "
                f"To allow for that, each {what}{self._cite(*sources)}, from a logistic regression of staying in the "
                f"study on {terms}. This assumes that leaving depends on nothing else."
            )
        elif config.dropout:
            yield "Nobody who began dropped out, so there were no weights for dropout."
        if design.spec.sampling_column:
            yield f"Rows were weighted by the sampling weight {design.words.variable(design.spec.sampling_column)}."
        elif config.sampling_weights:
            yield f"Rows were weighted by the inverse of their cluster's size{self._cite('williamson2003')}."
        if name := config.precision_weights:
            rescaled = "" if design.model.mean.family.has_scale() else ", rescaled to average 1"
            weight = design.words.variable(name)
            yield f"Each row's working variance was divided by its precision weight, {weight}{rescaled}."
        if design.spec.has_precision and design.model.method.precision_note and design.model.structure.size:
            yield "In estimating the correlation, a pair counted by the product of its precisions, as in geepack."
        if config.strata:
            yield f"Clusters were sampled within strata of {design.words.variable(config.strata)}."

    def _inference(self) -> Iterator[str]:
        result, inference = self._result, self._result.config.inference
        design, estimator = result.design, inference.estimator
        text = f"Intervals are at {percent(inference.level)}, from {estimator.title} standard errors"
        if wording.is_for_survey_design(result):
            text += f" for the survey's design{self._cite('binder1983')}"
        else:
            text += self._cite(*estimator.sources)
        if options := estimator.options_in_words(inference.estimator_keys):
            text += f", on {options}"
        if design.selected.has_dropout:
            text += " that allow for the estimated weights"
        if inference.df == "satterthwaite":
            text += f", with Satterthwaite's degrees of freedom for the mean{self._cite('bell2002')}"
        elif inference.df != "normal":
            text += ", with t quantiles"
        yield text + "."
        yield from self._groups()
        if design.selected.has_dropout and (estimator.suits_few_clusters or inference.df == "satterthwaite"):
            yield (
                "The extension of these small-sample methods to estimated weights is this program's own, and the "
                "evidence for it is from simulation."
            )
        if robust := [block for block in ("association", "scale") if wording.keeps_sandwich(result, block)]:
            yield f"The standard errors of the {listing(robust)} are robust ones{self._cite(*Robust.sources)}."
        if inference.association_interval == "profile":
            yield (
                "The association has profile intervals instead, from the restricted likelihood of marginal "
                f"quasi-likelihood{self._cite('breslow1993')}. They are widened where the clusters vary more than that "
                "likelihood expects, and use t quantiles. Those two changes are this program's own, and the evidence "
                "for them is from simulation."
            )
        elif inference.association_interval == "score":
            yield (
                "The association has score intervals instead, which invert a score test. That method is this "
                "program's own, and the evidence for it is from simulation."
            )
        preset, parts = design.spec.preset, {DESIGN_EFFECT: "the pairs' weights", "profile": "the profile intervals"}
        if preset.hard and (chosen := [words for value, words in parts.items() if value in preset.values.values()]):
            yield f"The program's own rule chose {listing(chosen)}, since {preset.hard}."
        tables = result.coefficients, result.contrasts, result.intracluster_correlation
        if any(cut_note(table) for table in tables if table is not None):
            yield "A limit that passed the bound of its quantity was cut there."

    def _groups(self) -> Iterator[str]:
        result, groups = self._result, wording.groups_in_words(self._result)
        if not result.design.grouping.both:
            yield from [f"The sandwich takes the {groups} as its independent units."] * bool(groups)
            return
        yield (
            f"The sandwich is two-way{self._cite('miglioretti2007', 'cameron2011')}, by the {groups}: two rows are "
            "taken as independent only if they share neither."
        )
        if result.config.inference.estimator.suits_few_clusters:
            yield (
                "Each of its one-way parts was corrected for leverage. That extension is this program's own, and the "
                "evidence for it is from simulation."
            )
        if "two-way-conservative" in result.warning_codes:
            where = " in one or more imputations" if result.config.imputation else ""
            yield (
                f"It was not positive semidefinite{where}, so by this program's own rule the two one-way sandwiches "
                "were added without taking away their overlap, which can only raise the standard errors."
            )

    def _pooling(self) -> Iterator[str]:
        result = self._result
        if not result.config.imputation:
            return
        yield (
            f"The fits to {result.summary['n_imputations']} imputations were pooled by Rubin's rules"
            f"{self._cite('rubin1987')}, with small-sample degrees of freedom{self._cite('barnard1999')}."
        )
        if (result.tests.df > 1).any():
            sources = ["li1991"] if result.config.inference.df == "normal" else ["li1991", "reiter2007"]
            yield f"Tests of several parameters were pooled by the D1 method{self._cite(*sources)}."

    def _questions(self) -> Iterator[str]:
        tests = self._result.tests
        if ((tests.test == "score") & (tests.covariance != "score")).any():
            yield f"The mean has generalized score tests{self._cite('rotnitzky1990')} beside its Wald tests."
        entries = self._result.config.contrasts or []
        some = "some " * (len({entry.over for entry in entries}) > 1)
        asked = ["Type III tests"] if (tests.test == "type3").any() else []
        asked += [f"{some}contrasts"] if any(entry.over == "grid" for entry in entries) else []
        if asked:
            yield (
                f"{capitalized(listing(asked))} give equal weight to each category, and hold other covariates at "
                f"their means{self._cite('searle1980')}."
            )
        if any(entry.over == "rows" for entry in entries):
            who = self._result.design.population.who
            yield f"{'The other c' if some else 'C'}ontrasts are of fitted means that are averaged over {who}."
        if any(entry.over == "rows" or entry.scale != "link" for entry in entries):
            yield "The contrasts' standard errors are by the delta method, with the covariates taken as fixed."
        if has_tukey := any(entry.adjust == "tukey" for entry in entries):
            cited = self._cite("kramer1956")
            yield f"Tukey's method{cited} adjusts the p-values of all the pairs within one set of means."
        if methods := dict.fromkeys(entry.adjust for entry in entries if entry.adjust in ("holm", "bonferroni")):
            names = listing((f"{method.capitalize()}'s" for method in methods), last="or")
            cited, table = self._cite(*methods), "any other table" if has_tukey else "a table"
            yield f"Where {table} has adjusted p-values, they are by {names} method{cited}, over that table."

    def _checks(self) -> Iterator[str]:
        result = self._result
        averaged = ", averaged over the imputations" if result.config.imputation else ""
        if "qic" in result.summary:
            yield f"The criteria of fit are QIC{self._cite('pan2001')} and CIC{self._cite('hin2009')}{averaged}."
        yield f"R² is the marginal one{self._cite('zheng2000')}{averaged}."
        if result.collinearity is not None and len(result.collinearity) > 1:
            yield f"Collinearity was measured by generalized variance inflation{self._cite('fox1992')}{averaged}."
        sources = ["preisser1996", "by2014"] if wording.estimator(result) in (Orth, Alr) else ["preisser1996"]
        yield f"Influence was measured by one-step deletion diagnostics{self._cite(*sources)}{averaged}."
        if self._has_refits:
            yield "Where one step was far from a refit without the cluster, the refit's changes are given."
