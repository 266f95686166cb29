"""A methods paragraph for a paper, each sentence of which follows from the result."""

from collections.abc import Iterable, Iterator

from curelib.base.listing import counted
from curelib.report.cohort_tables import follow_up_sentence
from curelib.report.labels import Labels
from curelib.report.methods_of_cure import cure_inference, delayed_entry
from curelib.report.methods_of_design import flexible_terms, sampling
from curelib.report.population import cure_in_words, life_table_methods
from curelib.report.wording import listed
from curelib.result.document import Cure, ResultDocument
from curelib.result.editions import warnings_today
from curelib.result.parts import families_of
from curelib.result.verdict import verdict_of
from curelib.spec.formula import variables
from curelib.spec.graph import Transition

_FAMILIES = {
    "cox": "Cox proportional hazards models",
    "exponential": "exponential proportional hazards models",
    "weibull": "Weibull proportional hazards models",
    "gompertz": "Gompertz proportional hazards models",
    "piecewise": "piecewise constant proportional hazards models",
    "loglogistic": "log-logistic accelerated failure time models",
    "lognormal": "log-normal accelerated failure time models",
    "gengamma": "generalised gamma accelerated failure time models",
    **{f"rp{df}": f"Royston-Parmar proportional hazards models with {df} df" for df in range(1, 6)},
}
_CURE_EFFECTS = {
    "none": "the same hazard",
    "proportional": "hazards that differed by one coefficient for cure",
    "covariates": "a common baseline hazard and their own covariate effects",
    "separate": "separate baseline hazards and covariate effects",
    "population": "the population's hazard, with an excess only for the non-cured",
}
_CLOCKS = {"forward": "from the origin (clock forward)", "reset": "from state entry (clock reset)"}
_VARIANCES = {
    "information": "the observed information, and 95% intervals are of the Wald type",
    "sandwich": "the sandwich estimator, and 95% intervals are of the Wald type",
    "rubin": "Rubin's rules over {} chains of proper imputations, and 95% intervals used the t "
    "distribution",
}
_CHECKS = {
    "markov_test": "the Markov assumption",
    "homogeneity_test": "time homogeneity",
    "proportional_hazards_test": "proportional hazards",
}


def methods_paragraph(document: ResultDocument) -> str:
    labels = Labels.of(document)
    parts = (
        _verdict,
        _data,
        sampling,
        _description,
        life_table_methods,
        _structure,
        _estimation,
        _intervals,
        cure_inference,
        _checks,
    )
    sentences = [sentence for part in parts for sentence in part(document, labels) if sentence]
    provenance = document.provenance
    software = f"The analysis used Curelib {provenance.engine_version} with seed {provenance.seed}."
    return " ".join([*sentences, software])


def _verdict(document: ResultDocument, labels: Labels) -> Iterator[str]:
    """In brackets, because it is for the author. It comes first so that it is copied too."""
    verdict = verdict_of(warnings := warnings_today(document))
    if verdict.level != "clear":
        codes = ", ".join(dict.fromkeys(each.code for each in warnings if each.severity != "note"))
        yield f"[{verdict.headline}: this fit has {verdict.reason} ({codes}).]"


def _data(document: ResultDocument, labels: Labels) -> Iterator[str]:
    model, report = document.model, document.data_report
    subjects = report.subjects
    yield (
        f"We analysed {counted(subjects.used, 'subject')} with a multistate model of "
        f"{len(model.states)} states ({', '.join(map(labels.name, model.states))}) and "
        f"{counted(len(model.transitions), 'transition')}."
    )
    losses = {
        "for an unknown status or time": subjects.missing_outcomes,
        "for having no follow-up inside the period": subjects.outside_period,
        "for having a weight of 0": subjects.zero_weight,
        "for missing covariates": subjects.missing_covariates,
        "for having no follow-up": subjects.no_follow_up,
    }
    if left_out := [f"{count:,} {reason}" for reason, count in losses.items() if count]:
        yield f"Of {subjects.read:,} subjects in the data, we excluded {listed(left_out)}."
    if report.shifted_events:
        moved = counted(report.shifted_events, "event")
        yield f"We moved the time of {moved} slightly, so that every stay had a positive length."
    if skipped := sum(event.skipped for event in report.events):
        yield f"We omitted {counted(skipped, 'event')} that coincided with the next one."
    if off_path := sum(event.off_path for event in report.events):
        yield (
            f"For {counted(off_path, 'recorded event')}, the model had no transition from the "
            "subject's state at the time; these did not count as transitions."
        )
    if report.unequal_follow_up:
        treatment = {
            "assume_none": "we assumed that it was not entered afterwards",
            "censor": "we censored them at the earlier time",
            "impute": "we imputed whether and when it was entered afterwards",
        }[model.data.unequal_follow_up]
        some = counted(report.unequal_follow_up, "subject")
        yield f"For {some}, follow-up for a state ended before overall follow-up; {treatment}."


def _description(document: ResultDocument, labels: Labels) -> Iterator[str]:
    if unit := labels.time.unit:
        shown = f", and is shown in {labels.time.shown}" * (labels.time.shown != unit)
        yield f"Time was recorded in {unit}{shown}."
    yield follow_up_sentence(document, labels)
    table = document.table("observed_curves")
    kinds = {row[0] for row in table.rows} if table else set()
    methods = {
        "survival": "survival by the Kaplan-Meier method",
        "net_survival": "net survival by the method of Pohar Perme",
        "incidence": "cumulative incidence by the Aalen-Johansen method",
    }
    if described := [words for kind, words in methods.items() if kind in kinds]:
        yield f"We described {listed(described)}."


def _structure(document: ResultDocument, labels: Labels) -> Iterator[str]:
    options, declaration = document.provenance.options, document.declaration
    if not declaration.estimand:
        yield from _cure(document, document.cure, labels) if document.cure else ()
        yield from _hazards(document, labels)
        return
    untimed = _used_missing_times_em(document) and declaration.estimand_with_untimed_events
    sentence = untimed or declaration.estimand
    yield sentence.replace("time {landmark}", labels.time.text(options.landmark))
    if document.method.uses_covariates:
        yield _covariates(document.model.graph.leaving(0), labels)
        yield from flexible_terms(document, labels)
    elif options.group:
        yield f"Each level of {labels.name(options.group)} was analysed separately."


def _used_missing_times_em(document: ResultDocument) -> bool:
    by_em = document.provenance.options.missing_times == "em"
    return by_em and document.data_report.untimed_events > 0


def _cure(document: ResultDocument, cure: Cure, labels: Labels) -> Iterator[str]:
    spec = document.model.cure
    assert spec
    states = labels.listed(spec.non_cure_states, "or")
    has_terms = bool(cure.predictor.coefficients)
    chance = (
        f"a logistic regression on {_in_words(spec.formula, labels)}" if has_terms else "a constant"
    )
    yield (
        f"Subjects belonged to a latent cured group, who {cure_in_words(document, labels)}, or to "
        f"a non-cured group; the probability of cure was modelled as {chance}."
    )
    if cure.zero_tail is not None:
        end = labels.time.text(cure.zero_tail)
        end = f"the last such event in their stratum (at latest {end})" if cure.zero_tails else end
        yield (
            f"Subjects followed beyond {end} without entering "
            f"{states} were taken to be cured (the zero-tail constraint)."
        )
    yield from delayed_entry(document, cure)
    transitions = document.model.graph.transitions
    shared = {
        transition.name: _CURE_EFFECTS[transition.cure_effect]
        for transition in transitions
        if transition.cure_effect
    }
    if shared:
        yield f"On transitions open to both groups, the two had {_by_transition(shared, labels)}."


def _hazards(document: ResultDocument, labels: Labels) -> Iterator[str]:
    model, transitions = document.model, document.model.graph.transitions
    families = families_of(document)
    if families:
        kinds = {name: _FAMILIES[family] for name, family in families.items()}
        yield f"Transition hazards followed {_by_transition(kinds, labels)}."
    if chosen := [
        transition.name
        for transition in transitions
        if transition.baseline == "aic" and transition.name in families
    ]:
        which = (
            "each transition"
            if len(chosen) == len(transitions)
            else listed(map(labels.part, chosen))
        )
        yield f"The family for {which} was chosen by Akaike's information criterion."
    clocks = {transition.name: _CLOCKS[transition.clock] for transition in transitions}
    yield f"Time was measured {_by_transition(clocks, labels)}."
    yield _covariates(transitions, labels)
    yield from flexible_terms(document, labels)
    if "cox" in families.values():
        yield f"Tied event times were handled by {model.ties.capitalize()}'s method."
    for common in model.shared_coefficients:
        terms = (
            f"The effects of {listed(map(labels.term, common.terms))}"
            if common.terms
            else "Covariate effects"
        )
        yield f"{terms} were common to {listed(map(labels.part, common.transitions))}."
    for tied in model.proportional_baselines:
        names = listed(map(labels.part, tied.transitions))
        yield f"The baseline hazards of {names} were proportional."
    if any(transition.ridge for transition in transitions):
        penalties = {transition.name: f"{transition.ridge:g}" for transition in transitions}
        yield f"Hazard coefficients had a ridge penalty of {_by_transition(penalties, labels)}."
    if empty := [summary.name for summary in document.transitions if summary.name not in families]:
        yield f"No hazard was estimated for {listed(map(labels.part, empty))}, for lack of events."


def _covariates(transitions: Iterable[Transition], labels: Labels) -> str:
    formulas = {
        transition.name: _in_words(transition.formula, labels) for transition in transitions
    }
    if set(formulas.values()) == {"none"}:
        return "The hazards had no covariates."
    return f"The covariates of the hazards were {_by_transition(formulas, labels)}."


def _in_words(formula: str | None, labels: Labels) -> str:
    """A formula in words: a plain sum of terms becomes a list."""
    if not formula or not variables(formula):
        return "none"
    is_sum = not set(formula) & set("`(-*")
    terms = formula.split("+") if is_sum else [formula]
    return listed(labels.formula(term.strip()) for term in terms)


def _by_transition(choices: dict[str, str], labels: Labels) -> str:
    """Describe a setting: first the transitions that are exceptions, then the rest together."""
    names: dict[str, list[str]] = {}
    for name, choice in choices.items():
        names.setdefault(choice, []).append(labels.part(name))
    *exceptions, usual = sorted(names, key=lambda choice: len(names[choice]))
    phrases = [f"{choice} for {listed(names[choice])}" for choice in exceptions]
    if not phrases:
        return usual
    rest = names[usual][0] if len(names[usual]) == 1 else "the others"
    return f"{'; '.join(phrases)}; and {usual} for {rest}"


def _estimation(document: ResultDocument, labels: Labels) -> Iterator[str]:
    options, report = document.provenance.options, document.data_report
    if algorithm := document.declaration.algorithm:
        yield algorithm
    imputes = document.model.data.missing_covariates == "impute"
    if imputes and document.declaration.stochastic and report.missing_values:
        yield (
            f"Missing values of {labels.listed(list(report.missing_values))} were imputed within "
            "it, assuming that they were missing at random."
        )
    if report.untimed_events:
        treatment = {
            "em": "spread by an EM algorithm (Jacobs) over",
            "draw": "drawn at random, once, from",
        }[options.missing_times]
        yield (
            f"The time of {counted(report.untimed_events, 'event')} was missing, and was "
            f"{treatment} the observed times of the same cause within the subject's bounds."
        )
    if len(document.starts) > 1:
        sampled = any(start.subjects < report.subjects.used for start in document.starts)
        where = ", compared first on a random sample" if sampled else ""
        if clause := document.declaration.starts_compared:
            where = f", {clause}"
        yield f"We report the best fit from {options.starts} starting points{where}."
    if not document.converged:
        yield "The algorithm did not converge to a maximum, so the estimates are provisional."
    if infinite := sum(coefficient.flag == "infinite" for coefficient in document.coefficients):
        yield f"No finite estimate existed for {counted(infinite, 'coefficient')}."


def _intervals(document: ResultDocument, labels: Labels) -> Iterator[str]:
    options, uncertainty = document.provenance.options, document.uncertainty
    if bootstrap := document.bootstrap:
        failed = f", of which {bootstrap.failed:,} failed and were left out" * bool(
            bootstrap.failed
        )
        units = "clusters" if document.model.data.cluster else "subjects"
        yield (
            "Standard errors and 95% percentile intervals came from "
            f"{bootstrap.replicates:,} bootstrap resamples of {units}{failed}."
        )
        if bootstrap.infinite:
            kept = counted(bootstrap.infinite, "resample")
            yield f"The percentiles include {kept} in which a coefficient was infinite."
    elif document.declaration.pointwise_errors:
        if options.variance != "none":
            source = (
                "by the delta method" if _used_missing_times_em(document) else "of Greenwood's type"
            )
            if document.method.estimates_net_survival:
                source = "from the counting-process variance of the cumulative excess hazard"
            if document.model.data.has_sampling_design:
                source = "from the infinitesimal jackknife"
            yield f"Pointwise 95% intervals used standard errors {source}."
    elif uncertainty and uncertainty.method in _VARIANCES:
        source = _VARIANCES[uncertainty.method].format(options.imputations)
        yield f"Standard errors came from {source}."
    else:
        yield "No standard errors were computed."


def _checks(document: ResultDocument, labels: Labels) -> Iterator[str]:
    done = {table.name for table in document.tables if table.rows}
    if tested := [words for name, words in _CHECKS.items() if name in done]:
        yield f"We tested {listed(tested)}."
    if "gray_test" in done:
        yield "Cumulative incidences were compared by Gray's test."
    observed = document.table("observed_curves")
    if "prevalence" in done or (observed and any(row[0] == "occupancy" for row in observed.rows)):
        yield "Fit was assessed by comparing the observed and expected prevalence of each state."
