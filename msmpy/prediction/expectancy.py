"""Life expectancy, by state, when rates depend on age."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import number, vector
from lifecourse.errors import InputError, suggestion, warn
from lifecourse.tables import numeric_column
from msmpy.model import Model
from msmpy.model.parameters import against_base
from msmpy.outputs.core import as_fit
from msmpy.outputs.intervals import BY_DRAWS, read_intervals
from msmpy.outputs.manual import extractor
from msmpy.outputs.profiles import design_row, read_enrollment
from msmpy.prediction.arguments import duration, read_start, read_t1
from msmpy.prediction.flow import across
from msmpy.prediction.scenario import Ageing, Scenario, check_start, read_scenario, steps_with_time
from msmpy.prediction.stays import times_by_spell

_STEPS_ACROSS_THE_DATA = 100


def _age_variable(model: Model, name: str | None) -> str | None:
    """The covariate that holds age; None if age is the time itself."""
    known = model.layout.rates.covariates.design.variables
    if name is None:
        named_age = [variable for variable in known if variable.casefold() == "age"]
        name = named_age[0] if named_age else None
        if name is None and not (model.time_variables or model.periods):
            warn(
                "The rates of this model do not depend on age, so neither does the life expectancy. "
                "If a covariate holds age, name it in age_variable."
            )
    elif name not in known and name != model.response.time_name:
        raise InputError(f"age_variable is {name!r}, which the rates do not depend on.{suggestion(name, known)}")
    return None if name in model.time_variables or name == model.response.time_name else name


def _step(model: Model, variable: str | None, step: float | None) -> float | None:
    """The step over which age is held; None if the model has its own, or needs none."""
    if variable is None and (steps_with_time(model) or not model.time_variables):
        if step is not None:
            raise InputError("step has no effect, since this model's time_step or pci says when its rates change.")
        return None
    if step is None:
        rows = model.observations
        ages = rows.time if variable is None else numeric_column(rows.visits.table, variable)[rows.row]
        return float(np.nanmax(ages) - np.nanmin(ages)) / _STEPS_ACROSS_THE_DATA
    if number("step", step) <= 0:
        raise InputError(f"step must be positive, not {step:g}.")
    return float(step)


def _population(scenario: Scenario, estimates: np.ndarray, time: float) -> np.ndarray:
    """By draw, the mix of states among those alive at a time, and given their enrollment if that is earlier."""
    model, initial = scenario.model, scenario.model.layout.initial
    assert model.hidden is not None and model.enrollment.baseline_time is not None
    if initial is None:
        mix = np.tile(model.initial_probabilities(estimates[0]).mean(axis=0), (len(estimates), 1, 1))
    else:
        log_odds = initial.at(estimates, design_row(model, initial.covariates, scenario.covariates[0]))
        mix = np.zeros((len(estimates), 1, model.transitions.states))
        mix[:, 0, np.asarray(model.hidden.initprobs) > 0] = np.exp(against_base(log_odds))
    reached, entered = model.enrollment.baseline_time, scenario.entered
    if entered is not None and model.enrollment.states is not None and reached <= entered <= time:
        mix, reached = mix @ across(scenario.spells(estimates, reached, entered)) * model.enrollment.states, entered
    mix = mix @ across(scenario.spells(estimates, reached, time)) * ~model.transitions.absorbing
    return mix / mix.sum(axis=-1, keepdims=True)


@extractor
def life_expectancy_msm(
    x: Any,
    age: ArrayLike,
    start: ArrayLike | str = 1,
    covariates: Any = "mean",
    ci: str | None = None,
    cl: float = 0.95,
    B: int = 1000,
    cores: int | str | None = None,
    *,
    max_age: float = np.inf,
    age_variable: str | None = None,
    step: float | None = None,
    discount: float = 0,
    t1: float | None = None,
    enrollment_time: float | None = None,
    seed: int | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """The time that someone of a given age can expect to spend in each living state, as their rates change with age.

    Every absorbing state counts as death. The answer is exact for a model whose time is age, fitted with `time_step`
    or `pci`. Any other model was fitted with age held at its value at each interval's start, so where visits are far
    apart its rates belong to a somewhat greater age, and its life expectancies are too short.

    Parameters
    ----------
    {x}
    age : float or array_like
        In the units of the data's time.
    start : int, array_like or "population"
        The state at that age, or a weight for each state. "population" is the mix of states that a model with
        `baseline_time` gives among those who are alive at that age.
    {covariates}
        Leave age out of them; the others stay as they are for life.
    ci : {"normal", "bootstrap", "none"}
    {intervals}
    max_age : float
        Count no time beyond this. By default the fitted trends are carried on until nobody is left.
    age_variable : str, optional
        The covariate that holds age. The default is one called "age", or else the time column.
    step : float, optional
        Without `time_step`, rates are held over steps of this length at the age in the middle. The default is a
        hundredth of the range of ages in the data.
    discount : float
        A continuous rate, from `age` on.
    t1 : float, optional
        If age is not the time column, the time at which the person has this age. The default is `baseline_time`, or 0.
    {enrollment_time}
    {drawing}

    Returns
    -------
    pandas.DataFrame
        ``estimates, SE, L, U`` for each living state and their ``Total``. With several ages, the index has those too.

    Examples
    --------
    >>> import msmpy
    >>> cav = msmpy.datasets.cav().replace({"state": {3: 2, 4: 3}})
    >>> Q = [[0, 0.1, 0.04], [0.1, 0, 0.2], [0, 0, 0]]
    >>> fit = msmpy.msm("state ~ age", "PTNUM", cav, Q, covariates={"1-3": "~ age"}, deathexact=3, time_step=1)
    >>> msmpy.life_expectancy_msm(fit, age=50, ci="none")["estimates"].round(1).to_dict()
    {'State 1': 7.4, 'State 2': 3.3, 'Total': 10.7}
    """
    fit = as_fit(x)
    model, labels, living = fit.model, fit.model.transitions.labels, ~fit.model.transitions.absorbing
    ages, oldest, rate = vector("age", age), number("max_age", max_age, finite=False), duration(discount, "discount")
    if not ages.size or ages.max() > oldest:
        raise InputError(f"age must have at least one value, and none above max_age, {oldest:g}.")
    if living.all() and np.isinf(oldest):
        raise InputError("This model has no absorbing state, so life has no end; give max_age.")
    weights = None if isinstance(start, str) and start == "population" else read_start(start, labels)
    variable = _age_variable(model, age_variable)
    if weights is None and (model.enrollment.baseline_time is None or variable is not None):
        raise InputError('start="population" needs a model whose time is age, fitted with baseline_time.')
    if weights is None and ages.min() < (model.enrollment.baseline_time or 0.0):
        raise InputError(f"age is {ages.min():g}, but the process begins at baseline_time.")
    if variable is None and t1 is not None:
        raise InputError("t1 has no effect, since age is this model's time; for a covariate, give age_variable.")
    length = _step(model, variable, step)
    general = read_scenario(model, covariates, entered=read_enrollment(model, enrollment_time, "enrollment_time"))

    questions = []
    for value in ages.tolist():
        origin = check_start(model, value, "age") if variable is None else read_t1(model, t1)
        ageing = None if length is None else Ageing(variable, value - origin, origin, length)
        scenario = replace(general, ageing=ageing)
        if np.isinf(oldest):
            scenario = scenario.settling(fit, origin, ~living, rate, "Give max_age.")
        questions.append((scenario, origin, origin + oldest - value))

    def expectancies(refitted: Model, estimates: np.ndarray) -> np.ndarray:
        parts = []
        for asked, origin, end in questions:
            scenario = asked.on(refitted)
            mix = _population(scenario, estimates, origin) if weights is None else weights[None] / weights.sum()
            by_spell = times_by_spell(scenario.spells(estimates, origin, end), mix, origin, rate)
            years = np.sum([times[:, 0, living] for _, times in by_spell], axis=0)
            parts += [years, years.sum(axis=1, keepdims=True)]
        return np.hstack(parts)

    options = [method for method in BY_DRAWS if method != "delta"]
    summary = read_intervals(fit, options, ci, cl, B, cores, seed, client).of(expectancies)
    states = pd.Index([*np.array(labels)[living].tolist(), "Total"], name="state")
    index = pd.MultiIndex.from_product([pd.Index(ages, name="age"), states]) if np.ndim(age) else states
    return summary.table(index, ("estimates", "SE", "L", "U"))
