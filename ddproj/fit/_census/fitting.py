"""`census`: fit a model to counts by year."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj.doubts import Doubt, keeps_warnings, warn
from ddproj.fit._census.bootstrap import bootstrap_intervals
from ddproj.fit._census.counts import read_counts
from ddproj.fit._census.diagnostics import residual_doubts, second_optimum
from ddproj.fit._census.likelihood import ERRORS, CensusLikelihood
from ddproj.fit._census.one_step import OneStep
from ddproj.fit._census.result import CensusFit, FittedCounts
from ddproj.fit._census.search import highest_optima
from ddproj.fit._census.trajectory import Trajectory
from ddproj.fit._inference.data import read_data
from ddproj.fit._inference.families import quantile_residuals
from ddproj.fit._inference.likelihood import aic
from ddproj.fit._inference.maximiser import maximise, refine
from ddproj.fit._inference.model_fit import LARGEST_SEED, fitted_model, warnings_first
from ddproj.fit._inference.options import check_level
from ddproj.fit._inference.parameters import listed, own_values, parameters_of, wanted_bounds
from ddproj.fit._inference.profile import profile_intervals
from ddproj.fit._inference.uncertainty import Uncertainty
from ddproj.jobs import ModelLike, as_model
from ddproj.model import Model, checker, lowered, with_entries

METHODS: dict[str, type[Trajectory | OneStep]] = {"trajectory": Trajectory, "one-step": OneStep}
INTERVALS = ("wald", "profile", "bootstrap")
_FEWEST_REPLICATES, _MOST_REPLICATES = 20, 1_000_000  # rules of thumb: too few for any tail, and hours of refits


@keeps_warnings
def census(
    model: ModelLike,
    data: Any,
    *,
    estimate: Mapping[str, Any],
    errors: str = "lognormal",
    method: str = "trajectory",
    columns: Mapping[str, str] | None = None,
    separate_errors: bool = False,
    intervals: str = "wald",
    replicates: int = 500,
    seed: int | None = None,
    level: float = 0.95,
    sheet: str | None = None,
    rows: str | None = None,
) -> CensusFit:
    """Estimate a model's parameters from counts, by maximum likelihood.

    Parameters
    ----------
    data
        A file's path, a data frame or a dict of columns: `year` or `step`, and totals, stages or recorded formulas.
    estimate
        Each parameter's (low, high), within which the best values are searched for.
    errors
        "lognormal" (the model gives the median), "normal", "poisson" or "negative-binomial".
    method
        "trajectory" compares the counts with one run, and suits error in the counts. "one-step" predicts each year
        from the last, suits noise in the population itself, and needs every stage.
    columns
        The column that holds "year", "total", a stage or a recorded formula, where it has another name; or a formula
        of other columns.
    sheet, rows
        One sheet of a workbook; and a formula of the columns, such as "year < 2000", that says which rows to use.
    separate_errors
        Whether each column has its own sd or theta.
    intervals
        "wald", "profile" or "bootstrap". The last refits `replicates` simulated censuses, drawn with `seed`.
    """
    check_level(level)
    model = as_model(model)
    check = checker(model)
    errors = check.text(check.text(errors, "errors").replace("_", "-"), "errors", ERRORS)
    method, intervals = check.text(method, "method", METHODS), check.text(intervals, "intervals", INTERVALS)
    replicates = check.whole_number(replicates, "replicates", _FEWEST_REPLICATES, _MOST_REPLICATES)
    seed = secrets.randbelow(2**31) if seed is None else check.whole_number(seed, "seed", 0, LARGEST_SEED)
    columns = {name: check.text(column, "columns") for name, column in check.table(columns or {}, "columns").items()}
    wanted, given = wanted_bounds(model, estimate), model
    model = with_entries(model, wanted, "estimate")
    parameters = parameters_of(model, wanted)

    doubts: list[Doubt] = []
    counts = read_counts(model, *read_data(data, sheet, rows, columns), method == "one-step", doubts)
    if np.isnan(counts.observed).all():
        raise ModelError(f"{counts.table.source}: there are no counts")
    predictions = METHODS[method](model, parameters, counts, doubts)
    predictions.skip_certain_zeros(doubts)
    likelihood = CensusLikelihood(predictions, errors, check.flag(separate_errors, "separate_errors"))
    if len(likelihood.observed) <= len(likelihood.parameters):
        hint = "; one-step needs counts in successive years" if method == "one-step" else ""
        raise ModelError(
            f"{counts.table.source}: {len(likelihood.observed)} counts can be predicted, too few for "
            f"{len(likelihood.parameters)} estimates{hint}"
        )
    if unsearched := [each.name for each in parameters if not math.isfinite(each.high - each.low)]:
        doubts.append(Doubt("unbounded-search", names=listed(unsearched)))

    fit = _best_fit(likelihood, doubts)
    fitted = _fitted(likelihood, fit.values)
    doubts += residual_doubts(likelihood, fit, fitted, method)
    refits = None
    if intervals == "profile":
        ends = profile_intervals(likelihood, fit, level, doubts)
    elif intervals == "bootstrap":
        ends, refits = bootstrap_intervals(likelihood, fit, level, replicates, seed, doubts)
        doubts.append(Doubt("bootstrap-seed", replicates=replicates, seed=seed))
    else:
        ends = fit.intervals(level)
        doubts += fit.asymmetry(likelihood, offers_profile=True)
    warn(counts.table.source, *doubts)
    return CensusFit(
        _starting(fitted_model(given, [fit]), counts.start),
        fit.estimates(ends),
        fit.log_likelihood,
        aic(fit.log_likelihood, fit.rank),
        level,
        {each.column: len(each.observed) for each in fitted},
        (fit,),
        method,
        errors,
        intervals,
        tuple(fitted),
        refits,
        _doubts=warnings_first(fit.cut_short(ends) + doubts),
    )


def _best_fit(likelihood: CensusLikelihood, doubts: list[Doubt]) -> Uncertainty:
    optima = highest_optima(likelihood)
    if not optima:
        raise _impossible(likelihood)
    exact = likelihood.exact()
    best, derivatives = refine(exact, maximise(exact, optima[0].values))
    fit = Uncertainty(exact.parameters, best, derivatives, len(likelihood.observed))
    doubts += fit.doubts + second_optimum(fit, optima[1:])
    return fit


def _impossible(likelihood: CensusLikelihood) -> ModelError:
    """The error that names the first count which the model's own values cannot give."""
    predictions = likelihood.predictions
    means = predictions.means(own_values(predictions.parameters)[None])[0]
    is_possible = np.isfinite(means) & (
        (means > 0) | ((means == 0) & (likelihood.observed == 0)) | (likelihood.errors == "normal")
    )
    k = int(is_possible.argmin())
    return ModelError(
        f"{predictions.counts.where(predictions.rows[k], predictions.columns[k])}: nothing within the bounds makes "
        f"every count possible under {likelihood.errors} errors; at its own values the model predicts {means[k]:.4g} "
        f"here, for a count of {likelihood.observed[k]:g}"
    )


def _fitted(likelihood: CensusLikelihood, values: Array) -> list[FittedCounts]:
    """Each column's counts, predictions and residuals, in the order of the years."""
    predictions, point = likelihood.predictions, values[: likelihood.size]
    counts, means = predictions.counts, predictions.means(point[None])[0]
    residuals = quantile_residuals(likelihood.family, likelihood.observed, likelihood.arguments(values))
    years = counts.start + counts.steps[predictions.rows]
    span, paths = predictions.paths(point) if isinstance(predictions, Trajectory) else (years, None)
    found = []
    for k in np.unique(predictions.columns):
        own = np.flatnonzero(predictions.columns == k)
        own = own[np.argsort(years[own], kind="stable")]
        path = None if paths is None else (span, paths[k])
        found.append(
            FittedCounts(counts.columns[k], years[own], likelihood.observed[own], means[own], residuals[own], path)
        )
    return found


def _starting(model: Model, start: float) -> Model:
    description = lowered(model).description
    return model if start == model.start else Model(replace(description, about={**description.about, "start": start}))
