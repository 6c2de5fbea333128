"""A methods paragraph. Every sentence is decided by the run that it describes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from lacunar import __version__
from lacunar.errors import counted, series
from lacunar.imputation import literature
from lacunar.imputation.options import JOINT_METHODS, Missingness
from lacunar.imputation.run.stopping import R_HAT, REMAINDER
from lacunar.imputation.wording import MOST_NAMED, named
from lacunar.models.base.model import Model
from lacunar.models.multilevel.glmm import GLMM
from lacunar.models.multilevel.mixed import LinearMixed
from lacunar.models.multilevel.mmrm import MMRM
from lacunar.plot.access import Run
from lacunar.plot.patterns import gap_mask, percent
from lacunar.reporting import fits
from lacunar.results.fit import Fit


def paragraph(
    run: Run, model: Model | None, attempts: Mapping[str, fits.Attempt], changes: Sequence[str] = ()
) -> str:
    """`model` is the analysis that the page reports, which may not be the imputation's own."""
    analysis = [*changes, *_analysis(run, model, attempts)]
    if not run.filled:
        sentences = [
            "No values were missing in the variables used, so none were imputed.",
            *analysis,
            f"The software was lacunar {__version__}.",
        ]
        return " ".join(sentences)
    parts = (_extent, partial(_method, analysis=model), _conditionals, _structure, _assumptions, _chains)
    software = f"The software was lacunar {__version__}, with random seed {run.imps.seed}."
    return " ".join([*(s for part in parts for s in part(run)), *analysis, software])


def describe(model: Model) -> str:
    """A noun phrase."""
    kind, details = model._description()
    given = [f"{words} {value}" for words, value in details.items() if value not in (None, ())]
    return f"{kind} ({'; '.join([model.formula, *given])})"


def _extent(run: Run) -> Iterator[str]:
    rows, counts = run.frame.rows, {name: len(filled.column.gaps) for name, filled in run.filled.items()}
    incomplete = int(gap_mask(run.frame, list(counts)).any(axis=1).sum())
    each = series(f"{name} ({count:,}; {percent(count, rows)})" for name, count in counts.items())
    if len(counts) == 1:
        each = next(iter(counts))
    elif len(counts) > MOST_NAMED:
        worst = max(counts, key=counts.__getitem__)
        each = f"{len(counts)} variables, most often {worst} ({percent(counts[worst], rows)})"
    share = f"{incomplete:,} ({percent(incomplete, rows)})"
    followed = run.request.model._subjects if run.request.model else None
    whose = (
        "" if followed is None else f" for {len(run.frame.read(followed).distinct):,} values of {followed}"
    )
    yield f"Of {counted(rows, 'row')}{whose}, {share} had missing values, in {each}."
    if dropouts := run.dropouts:
        lost, subjects = dropouts
        share = f"{lost:,} of {counted(subjects, 'subject')} ({percent(lost, subjects)})"
        yield f"The outcome at the last visit was missing for {share}."


def _method(run: Run, analysis: Model | None) -> Iterator[str]:
    model, method, events = run.request.model, run.request.method, run.events
    others = [name for name in run.filled if name not in events]
    how = {
        "smc": f"substantive-model-compatible fully conditional specification ({literature.BARTLETT})",
        "fcs": f"chained equations ({literature.VAN_BUUREN})",
        "normal": f"sampling from a joint multivariate normal model ({literature.SCHAFER})",
        "latent_normal": f"sampling from a joint latent normal model ({literature.CARPENTER})",
    }[method]
    if method == "smc" and run.is_chained:
        how = f"chained equations ({literature.VAN_BUUREN})"
    made = f"We created {counted(len(run.imps), 'imputed data set')}"
    yield f"{made} by {how}." if others else f"{made}."
    if model is not None:
        relation = "compatible with" if method == "smc" and not (events or run.is_chained) else "designed for"
        which = "the analysis model" if analysis in (None, model) else "a model other than the analysis"
        yield f"The imputation was {relation} {which}, {describe(model)}."
    if findings := run.misfits:
        how = "Donors guided by that model" if run.has_trees else "Regressions on the outcome"
        how += " were used in place of its likelihood"
        yield f"{how if model else 'Donors were taken from trees'}, since {series(findings)}."
    if widened := run.under_a_wider_outcome:
        yield (
            f"For {series(widened)}, the outcome's distribution was that of a more flexible regression on "
            "the same terms."
        )
    if events:
        yield f"The event indicator was imputed from a regression of its own ({literature.BROWNSTEIN})."
        if method == "smc" and others:
            yield "The imputation is therefore only approximately compatible with that model."
    yield from run.design_sentences
    if method == "fcs" and run.uses_nelson_aalen:
        yield f"The outcome entered as the event indicator and the Nelson-Aalen hazard ({literature.WHITE})."
    if run.latent:
        yield f"The latent {run.latent} and the missing values were imputed in turn ({literature.BEESLEY})."
    if auxiliaries := run.auxiliaries:
        yield f"The imputation also used {named(auxiliaries)} as auxiliary information."


def _conditionals(run: Run) -> Iterator[str]:
    if run.request.method in JOINT_METHODS:
        discrete = (filled.column.levels or filled.column.is_two_valued for filled in run.filled.values())
        if run.request.method == "normal" and any(discrete):
            yield "Imputed categories were rounded adaptively."
        return
    by_family = defaultdict(list)
    for name, words in run.families.items():
        by_family[words].append(name)
    if by_family:
        each = "; ".join(f"{words} for {named(names)}" for words, names in by_family.items())
        yield f"The variables' own imputation models were: {each}."
    yield from run.explanations
    for name, conditional in run.request.conditionals.items():
        if name not in run.filled:
            continue
        low, high = conditional.bounds or (None, None)
        limits = [
            f"{side} {end:g}" for side, end in (("at least", low), ("at most", high)) if end is not None
        ]
        if limits:
            yield f"Imputed values of {name} were restricted to be {series(limits)}."
        sides = zip(("no less than", "no more than"), conditional.between or (None, None), strict=True)
        if known := [f"{side} {_amount(end)}" for side, end in sides if end is not None]:
            yield f"Missing values of {name} were treated as censored: {series(known)}."
        if conditional.where is not None:
            rest = (
                ""
                if conditional.otherwise is None
                else f", and any other gaps were set to {conditional.otherwise}"
            )
            yield f"The variable {name} was imputed where {conditional.where}{rest}."
        if conditional.fit_where is not None:
            yield f"The model for {name} was fitted where {conditional.fit_where}."


def _structure(run: Run) -> Iterator[str]:
    request = run.request
    if derived := run.derived:
        each = (f"{name} as {text}" for name, text in derived.items())
        what = "; ".join(each) if len(derived) <= MOST_NAMED else f"{len(derived)} variables"
        yield f"Derived variables were computed from the imputed values of their components: {what}."
    if deduced := run.deduced:
        yield f"Missing values of {named(deduced)} were deduced where the other values of a row allowed."
    if "auto" in request.auxiliary and "auto" not in run.frame.names and request.model is not None:
        yield "Auxiliary variables were selected by their partial correlations with incomplete variables."
    if request.max_predictors is not None and request.method not in JOINT_METHODS:
        own = ", always including the analysis model's" if request.model else ""
        yield f"Each variable had up to {request.max_predictors} predictors, by forward selection{own}."
    if run.has_components:
        yield (
            "Each variable was predicted from principal components of the others, redrawn in each iteration, "
            "and from those that forward selection added to them."
        )
    for name, measurements in request.replicates.items():
        yield f"We took {name} to be measured with independent normal errors by {named(list(measurements))}."
    if request.exclude:
        yield f"The imputation left out {named(list(request.exclude))}."


def _amount(given: float | str) -> str:
    return given if isinstance(given, str) else f"{given:g}"


def _missingness(name: str, spec: Missingness) -> str:
    what = f"dropout from {name} over {spec.dropout}" if spec.dropout else f"{name} being missing"
    fixed = [f"{term} fixed at {value:g}" for term, value in (spec.fixed or {}).items()]
    held = f", with the coefficient of {series(fixed)}" if fixed else ""
    return f"for {what}, on {spec.predictors}{held}"


def _assumptions(run: Run) -> Iterator[str]:
    modelled = {name: spec for name, spec in run.request.missingness.items() if name in run.filled}
    shifted = {
        name: c.delta for name, c in run.request.conditionals.items() if c.delta and name in run.filled
    }
    if reference := run.request.reference:
        who = "subjects" if reference.where is None else f"subjects where {reference.where}"
        yield (
            f"The outcomes of {who} were imputed by {reference._in_words} "
            f"({literature.CARPENTER_REFERENCE}), with {reference.arm} {reference.control} as the reference. "
            "Rubin's variance is then information-anchored."
        )
        if counts := run.strategies:
            yield (
                "That was " + series(f"{how} for {counted(n, 'subject')}" for how, n in counts.items()) + "."
            )
    if modelled:
        each = "; ".join(_missingness(name, spec) for name, spec in modelled.items())
        yield f"Logistic regressions let missingness depend on the latent variable: {each}."
    if shifted:
        each = series(f"by {_amount(delta)} for {name}" for name, delta in shifted.items())
        yield f"To depart from missing at random, the imputations' linear predictor was shifted {each}."
    if not (modelled or shifted or reference):
        yield "Values were assumed to be missing at random."
    elif (
        reference
        or run.filled.keys() - {*modelled, *shifted}
        or any(spec.dropout for spec in modelled.values())
    ):
        yield "Other gaps were assumed to be missing at random."


def _chains(run: Run) -> Iterator[str]:
    imps, request = run.imps, run.request
    if (learnt := run.learnt_from) is not None:
        yield f"The imputation models were learnt from {counted(learnt, 'other row')}, and not from these."
    if request.method in JOINT_METHODS:
        yield "Parameters were drawn by Gibbs sampling."
    elif request.draws == "bootstrap":
        yield "Parameters were drawn by refitting the models to bootstrap resamples."
    else:
        yield "Parameters were drawn from their posterior distributions."
    if not run.needs_sweeps:
        yield "No draw depended on other imputed values, so there was no convergence to assess."
        return
    chain = "Each data set was the last state of its own chain" if len(imps) > 1 else "It came from one chain"
    length = f"{chain} of {counted(imps.iterations, 'iteration')}"
    table = imps.diagnostics()
    largest = np.fmax.reduce(table["r_hat"].to_numpy(), initial=np.nan)
    if np.isnan(largest) and not (imps.converged and (table["sd"] > 0).any()):
        yield f"{length}, and convergence could not be assessed."
    elif imps.converged and not largest <= R_HAT:
        yield (
            f"{length}, by when the autocorrelation across chains implied that less than {REMAINDER} "
            "standard deviations of the starting values' influence remained in any monitored parameter."
        )
    else:
        verdict = "" if imps.converged else ", and convergence was not established"
        statistic = f"the largest rank-normalised split R-hat ({literature.VEHTARI}) was {largest:.3f}"
        yield f"{length}; over the second half of these, {statistic}{verdict}."


def _analysis(run: Run, model: Model | None, attempts: Mapping[str, fits.Attempt]) -> Iterator[str]:
    done = {label: attempt.fit for label, attempt in attempts.items() if attempt.fit is not None}
    if model is None:
        return
    which = "the analysis model" if model == run.request.model and run.filled else describe(model)
    if fits.WHOLE in done:
        yield f"We fitted {which}."
    if fits.POOLED in done:
        yield (
            f"We fitted {which} to each data set and combined the estimates by Rubin's rules "
            f"({literature.RUBIN}), with small-sample degrees of freedom ({literature.BARNARD})."
        )
    if done and isinstance(model, LinearMixed | MMRM) and model.df == "kenward_roger":
        yield (
            "Complete-data standard errors and degrees of freedom had a small-sample adjustment "
            f"({literature.KENWARD}), with the observed information and without the second-derivative term."
        )
    elif done and isinstance(model, LinearMixed | MMRM):
        yield "Complete-data degrees of freedom were found by Satterthwaite's approximation."
    if fits.POOLED in done and isinstance(model, GLMM):
        yield "Terms that vary only between clusters took their complete-data degrees of freedom."
    for label in done.keys() & {fits.COMPLETE, fits.OBSERVED}:
        kind = "complete row" if label == fits.COMPLETE else "observed row"
        rows = counted(fit.nobs if isinstance(fit := done[label], Fit) and fit.nobs else 0, kind)
        # The gaps that were counted above include those of other variables.
        aside = ", judged by its own variables alone" if set(run.auxiliaries) & set(run.filled) else ""
        yield (
            f"For comparison we fitted it to the {rows}{aside}."
            if fits.POOLED in done
            else f"We fitted {which} to the {rows}."
        )
