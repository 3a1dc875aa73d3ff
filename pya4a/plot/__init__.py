"""Figures of any fit. Each function returns a Matplotlib figure."""

from pya4a.plot.advice import equilibrium, kobe, production
from pya4a.plot.advice_sheet import advice_change, stock_summary
from pya4a.plot.ages import harvest, selectivity, stock_recruit
from pya4a.plot.forecasts import forecast
from pya4a.plot.inputs import biology, catch_curves, proportions_at_age
from pya4a.plot.integrated import compositions, priors
from pya4a.plot.likelihood import profile
from pya4a.plot.management import (
    estimation_error,
    recruitment_curves,
    stochastic_msy,
    trade_offs,
    worms,
)
from pya4a.plot.observations import catch, consistency, data, fitted
from pya4a.plot.residual import bubbles, process_residuals, qq, residuals
from pya4a.plot.years import hindcast, leave_one_out, retro, trajectories

__all__ = [
    "advice_change",
    "biology",
    "bubbles",
    "catch",
    "catch_curves",
    "compositions",
    "consistency",
    "data",
    "equilibrium",
    "estimation_error",
    "fitted",
    "forecast",
    "harvest",
    "hindcast",
    "kobe",
    "leave_one_out",
    "priors",
    "process_residuals",
    "production",
    "profile",
    "proportions_at_age",
    "qq",
    "recruitment_curves",
    "residuals",
    "retro",
    "selectivity",
    "stochastic_msy",
    "stock_recruit",
    "stock_summary",
    "trade_offs",
    "trajectories",
    "worms",
]
