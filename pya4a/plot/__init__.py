"""Figures of any fit. Each function returns a Matplotlib figure."""

from pya4a.plot.advice import equilibrium, kobe, production
from pya4a.plot.ages import harvest, selectivity, stock_recruit
from pya4a.plot.integrated import compositions, priors
from pya4a.plot.likelihood import profile
from pya4a.plot.observations import catch, consistency, data, fitted
from pya4a.plot.residual import bubbles, qq, residuals
from pya4a.plot.years import hindcast, leave_one_out, retro, trajectories

__all__ = [
    "bubbles",
    "catch",
    "compositions",
    "consistency",
    "data",
    "equilibrium",
    "fitted",
    "harvest",
    "hindcast",
    "kobe",
    "leave_one_out",
    "priors",
    "production",
    "profile",
    "qq",
    "residuals",
    "retro",
    "selectivity",
    "stock_recruit",
    "trajectories",
]
