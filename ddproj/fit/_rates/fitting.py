"""`rates`: fit a model's own formulas to records of individuals."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj.doubts import Doubt, keeps_warnings, warn
from ddproj.fit._inference.data import read_data
from ddproj.fit._inference.estimate import Estimate
from ddproj.fit._inference.families import FAMILIES, quantile_residuals
from ddproj.fit._inference.likelihood import Derivatives, aic
from ddproj.fit._inference.maximiser import Optimum, refine
from ddproj.fit._inference.model_fit import fitted_model
from ddproj.fit._inference.options import check_level
from ddproj.fit._inference.parameters import limits_of, wanted_bounds
from ddproj.fit._inference.uncertainty import Uncertainty
from ddproj.fit._rates.diagnostics import residual_doubts
from ddproj.fit._rates.likelihood import RatesLikelihood, ResponseLikelihood
from ddproj.fit._rates.parameters import estimated_parameters, independent_groups
from ddproj.fit._rates.records import Records
from ddproj.fit._rates.result import FittedRate, RatesFit
from ddproj.fit._rates.search import best_optimum
from ddproj.graph import Values
from ddproj.jobs import ModelLike, as_model
from ddproj.model import Model, checker, covariate, lowered

# For a rate's figure.
_CURVE_POINTS = 200
_SAMPLED_ROWS = 2000  # enough to tell a continuous covariate from a factor
_HELD_QUANTILES = (0.1, 0.5, 0.9)  # of a second covariate


@keeps_warnings
def rates(
    model: ModelLike,
    data: Any,
    *,
    observe: Mapping[str, str],
    columns: Mapping[str, str] | None = None,
    estimate: Iterable[str] | Mapping[str, Any] | None = None,
    level: float = 0.95,
    sheet: str | None = None,
    rows: str | None = None,
) -> RatesFit:
    """Estimate a model's parameters from records of individuals, by maximum likelihood.

    Parameters
    ----------
    data
        A file's path, a data frame or a dict of columns, with a row for each individual and year.
    observe
        How each column is distributed, in the model's formulas: `bernoulli(p)`, `binomial(n, p)`, `poisson(mean)`,
        `negative_binomial(mean, theta)` or any distribution of size.
    columns
        The column that holds each name that varies, such as `{"z": "log_size"}`. By default, that of the same name.
    estimate
        Names, or a mapping from names to (low, high) or None. By default, all the parameters that `observe` uses.
        The search starts from the model's values.
    sheet, rows
        One sheet of a workbook; and a formula of the columns, such as "year < 2000", that says which rows to use.
    """
    check_level(level)
    model = as_model(model)
    check = checker(model)
    if not check.table(observe, "observe"):
        check.fail("observe", 'name a column and its distribution, as in {"survival": "bernoulli(survives)"}')
    columns = {name: check.text(column, "columns") for name, column in check.table(columns or {}, "columns").items()}
    wanted = None if estimate is None else wanted_bounds(model, estimate)
    table, columns = read_data(data, sheet, rows, columns)
    records = Records(model, table, observe, columns, wanted or ())
    parameters = estimated_parameters(model, records, wanted)

    doubts: list[Doubt] = []
    parts, fitted, log_likelihood = [], {}, 0.0
    for responses, own in independent_groups(records.responses, parameters):
        likelihood = RatesLikelihood(responses, own, lowered(model).inputs)
        optimum = best_optimum(likelihood, table)
        if own:
            optimum, derivatives = refine(likelihood, optimum)
            parts.append(_uncertainty(likelihood, optimum, derivatives, doubts))
        log_likelihood += optimum.log_likelihood
        for term in likelihood.terms:
            fitted[term.response.column] = rate = _fitted(term, likelihood.inputs(optimum.values), model, records)
            doubts += residual_doubts(rate, term.response, records, len(own))

    estimates: dict[str, Estimate] = {}
    doubts += records.doubts
    for part in parts:
        intervals = part.intervals(level)
        estimates |= part.estimates(intervals)
        doubts += part.cut_short(intervals)
    warn(table.source, *doubts)
    return RatesFit(
        fitted_model(model, parts),
        {parameter.name: estimates[parameter.name] for parameter in parameters},
        log_likelihood,
        aic(log_likelihood, sum(part.rank for part in parts)),
        level,
        {response.column: len(response.rows) for response in records.responses},
        tuple(parts),
        tuple(fitted[column] for column in observe),
        _doubts=tuple(doubts),
    )


def _uncertainty(likelihood: RatesLikelihood, optimum: Optimum, at: Derivatives, doubts: list[Doubt]) -> Uncertainty:
    """Of responses that share parameters. Intervals use Student's t only if every response has a spread."""
    low, high = limits_of(likelihood.parameters)
    separated = likelihood.separated(optimum.values) & (low < optimum.values) & (optimum.values < high)
    responses = [term.response for term in likelihood.terms]
    has_scatter = all(len(response.arguments) > 1 and response.family != "binomial" for response in responses)
    rows = sum(len(response.rows) for response in responses) if has_scatter else None
    fit = Uncertainty(likelihood.parameters, optimum, at, rows, separated)
    if separated.any():
        columns = " and ".join(response.column for response in responses)
        doubts.append(Doubt("separation", columns=columns, names=fit.names(separated)))
    doubts += fit.doubts
    if not likelihood.is_linear:
        doubts += fit.asymmetry(likelihood, offers_profile=False)
    return fit


def _fitted(term: ResponseLikelihood, inputs: dict[str, Array], model: Model, records: Records) -> FittedRate:
    """With curves of the mean against size, or else against the covariate with the most values."""
    response = term.response
    mean = FAMILIES[response.family].mean(*response.arguments)
    arguments = [term.column(argument, inputs) for argument in response.arguments]
    residuals = quantile_residuals(response.family, response.observed, arguments)
    means = term.column(mean, inputs)
    name = max(
        response.covariates,
        key=lambda k: (k == "z", len(np.unique(response.covariates[k][:_SAMPLED_ROWS]))),
        default="",
    )
    x = response.covariates[name] if name else np.arange(1.0, len(means) + 1)
    is_level = (x == np.rint(x)).all() and np.ptp(x) < _CURVE_POINTS  # it may index a list
    grid = np.unique(x) if is_level else np.linspace(x.min(), x.max(), _CURVE_POINTS)
    at, curves = Values({**lowered(model).inputs, **inputs, covariate(name).data: grid}), {}
    others = {other: values for other, values in response.covariates.items() if other != name}
    for share in _HELD_QUANTILES if len(others) == 1 else (0.5,):
        held = {other: np.quantile(values, [share], method="nearest") for other, values in others.items()}
        label = ", ".join(f"{records.heading(other)} = {value[0]:.3g}" for other, value in held.items())
        along = at.given({covariate(other).data: value for other, value in held.items()})[mean]
        curves[label] = grid, np.broadcast_to(along, grid.shape)
    label = records.heading(name) if name else "row"
    return FittedRate(response.column, response.family, response.observed, means, residuals, label, x, curves)
