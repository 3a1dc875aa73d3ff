"""Read ICES's reference points from EqSim's three runs, each over a range of F found here."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pya4a.arrays import Floats
from pya4a.management.long_term import LongTerm

RISK = 0.05  # Fp.05 has this probability of an SSB below Blim.
SHARE_OF_MSY = 0.95  # The range of Fmsy gives at least this share of MSY.
HIGHEST_F = 5.0
_PILOT_F = np.geomspace(0.005, HIGHEST_F, 22)
_PILOT_DRAWS = 60
_TABLE_ROWS = 21
MAX_SPLINE_F_RATIO = 1.25  # The ratio of successive Fs under the spline of the landings.
MAX_BRACKET_F_RATIO = 1.01  # Between the two Fs at which a bisection ends.
MAX_SPLINE_REFINEMENTS = 20


class MsyRange(NamedTuple):
    """The F of the highest median landings, and the outermost Fs with 95% of those."""

    peak: float
    lower: float
    upper: float


class Runs(NamedTuple):
    """EqSim with advice error, with the advice rule as well, and with a break at Blim alone."""

    plain: LongTerm
    with_rule: LongTerm
    at_blim: LongTerm
    blim: float

    def risk(self, run: LongTerm, targets: Floats) -> Floats:
        return np.asarray((run.ssb(targets) < self.blim).mean(axis=1))

    def plain_table(self, targets: Floats) -> pd.DataFrame:
        """Tabulate the medians of the plain run, their 5% and 95% quantiles, and its risk."""
        pooled = self.plain.pooled(targets)
        columns: dict[str, Floats] = {}
        for name, values in pooled._asdict().items():
            quantiles = np.quantile(np.sort(values), [0.5, 0.05, 0.95], axis=1)
            columns |= dict(zip((name, f"{name}_lower", f"{name}_upper"), quantiles, strict=True))
        columns["below_blim"] = (pooled.ssb < self.blim).mean(axis=1)
        return pd.DataFrame(columns, pd.Index(targets, name="fbar"))

    def table(self, targets: Floats) -> pd.DataFrame:
        risk = self.risk(self.with_rule, targets)
        return self.plain_table(targets).assign(below_blim_with_rule=risk)


class MsyPoints:
    """Finds the `points`. `table` covers their range, and `notes` explain caps and gaps."""

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.notes: list[str] = []
        top, near_flim = self._pilot()
        self.table = runs.table(np.linspace(0, top, _TABLE_ROWS).round(10))
        self._landings = self.table.landings.to_dict()
        peak, lower, upper = self._msy_range()
        risks = self.table.below_blim_with_rule.to_dict()
        fp05 = self._last_f_within(runs.with_rule, risks, RISK)
        tried = np.minimum(near_flim * np.array([0.9, 1.1]), HIGHEST_F)
        risks = dict(zip(tried, runs.risk(runs.at_blim, tried), strict=True))
        flim = self._last_f_within(runs.at_blim, risks, 0.5)
        self._explain(peak, upper, fp05, flim)

        fmsy, highest = min(peak, fp05), min(upper, fp05)
        msy = ssbmsy = math.nan
        if 0 < fmsy < math.inf:
            at_fmsy = runs.plain_table(np.array([fmsy])).iloc[0]
            msy, ssbmsy = at_fmsy["landings"], at_fmsy["ssb"]
            if fmsy < peak:
                lower = self._msy_range(cap=fmsy).lower
        else:
            lower = highest = math.nan
        found = {
            "fmsy": fmsy,
            "fmsy_lower": lower,
            "fmsy_upper": highest,
            "fmsy_uncapped": peak,
            "fmsy_upper_uncapped": upper,
            "msy": msy,
            "ssbmsy": ssbmsy,
            "fp05": fp05,
            "fpa": fp05,
            "flim": flim,
        }
        self.points = {name: x if 0 < x < math.inf else math.nan for name, x in found.items()}

    def _pilot(self) -> tuple[float, float]:
        """Scan a few draws, for a round F that is beyond every point, and for a guess at Flim."""
        runs = self.runs
        landings = np.median(runs.plain.of_first_draws(_PILOT_DRAWS).pooled(_PILOT_F).landings, 1)
        with_rule = runs.risk(runs.with_rule.of_first_draws(_PILOT_DRAWS), _PILOT_F)
        at_blim = runs.risk(runs.at_blim.of_first_draws(_PILOT_DRAWS), _PILOT_F)
        upper = _last_crossing(SHARE_OF_MSY * landings.max() - landings)
        flim = _last_crossing(at_blim - 0.5)
        ends = [upper, _last_crossing(with_rule - RISK), flim]
        top = 1.15 * max([end for end in ends if end < HIGHEST_F], default=HIGHEST_F)
        step = top / (_TABLE_ROWS - 1)
        unit = 10 ** math.floor(math.log10(step))
        step = unit * next(k for k in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if k * unit >= step)
        return min(step * (_TABLE_ROWS - 1), HIGHEST_F), flim

    def _add_landings(self, targets: Floats) -> None:
        found = np.median(self.runs.plain.pooled(targets).landings, axis=1)
        self._landings.update(zip(targets, found, strict=True))
        self._landings = dict(sorted(self._landings.items()))

    def _msy_range(self, cap: float | None = None) -> MsyRange:
        """Read the range from a spline of the landings, and add Fs where the spline needs them.

        With a `cap`, that F stands for the peak. A point beyond the highest F is infinite.
        """
        from scipy.interpolate import CubicSpline

        for _ in range(MAX_SPLINE_REFINEMENTS):
            f, landings = np.array(list(self._landings.items())).T
            if not landings.max() > 0:
                return MsyRange(math.nan, math.nan, math.nan)
            fine = np.geomspace(f[1] / 100, cap or f[-1], 20_000)
            smooth = CubicSpline(f, landings)(fine)
            best = -1 if cap else int(smooth.argmax())
            in_range = fine[smooth >= SHARE_OF_MSY * smooth[best]]
            lower, upper = in_range[0], in_range[-1]

            left, right = f[:-1], f[1:]
            is_wide = (right > MAX_SPLINE_F_RATIO * left) & (right > _PILOT_F[0] / 10)
            overlaps_range = (right > lower) & (left < upper)
            more = ((left + right) / 2)[is_wide & overlaps_range].tolist()
            if upper == f[-1] < HIGHEST_F:
                more.append(min(1.4 * f[-1], HIGHEST_F))
            if not more:
                break
            self._add_landings(np.array(more))
        edge = 0.99 * f[-1]
        return MsyRange(
            peak=math.inf if fine[best] > edge else fine[best],
            lower=lower,
            upper=math.inf if upper > edge else upper,
        )

    def _last_f_within(self, run: LongTerm, known: Mapping[float, float], level: float) -> float:
        """Find the highest F whose risk is `level`, by bisection and then linear interpolation.

        It is zero if the risk is higher with no fishing, and infinite if it never gets that high.
        """
        risks = dict(known)
        while True:
            low = max((f for f, risk in risks.items() if risk <= level), default=None)
            if low is None:
                if 0 in risks:
                    return 0.0
                trial = min(risks) / 1.5 if min(risks) > _PILOT_F[0] else 0.0
            elif low == max(risks):
                if low >= HIGHEST_F:
                    return math.inf
                trial = min(1.5 * low, HIGHEST_F)
            else:
                high = min(f for f in risks if f > low)
                if high <= max(MAX_BRACKET_F_RATIO * low, 1e-5):
                    return low + (high - low) * (level - risks[low]) / (risks[high] - risks[low])
                trial = (low + high) / 2
            risks[trial] = self.runs.risk(run, np.array([trial])).item()

    def _explain(self, peak: float, upper: float, fp05: float, flim: float) -> None:
        """Add a note for each point that is missing or capped."""
        note = self.notes.append
        end = f"up to an F of {HIGHEST_F:g}"
        if math.isnan(peak):
            note("The median landings are zero at every F, so there is no Fmsy.")
        if peak == math.inf:
            note(f"The median landings have no peak {end}, so there is no uncapped Fmsy.")
        if peak < upper == math.inf:
            note(
                f"The median landings stay within 5% of their peak {end}, so the uncapped range of "
                "Fmsy has no upper end."
            )
        if fp05 == 0:
            note(
                "Even with no fishing, the SSB is below Blim in over 5% of years. No F is "
                "precautionary, so there is no Fp.05, Fpa or capped Fmsy."
            )
        if fp05 == math.inf:
            note(f"The risk stays under 5% {end}, so there is no Fp.05 or Fpa, and no cap.")
        if flim == 0:
            note("Even with no fishing, the median SSB is below Blim, so there is no Flim.")
        if flim == math.inf:
            note(f"The median SSB stays above Blim {end}, so there is no Flim.")
        if 0 < fp05 < peak:
            note(
                "Fmsy and its upper end are capped at Fp.05, and its lower end gives 95% of the "
                "landings there."
            )
        if peak <= fp05 < upper:
            note("The upper end of Fmsy's range is capped at Fp.05.")
        if flim < fp05 < math.inf:
            note(
                "Fpa is above Flim. Fpa rests on the advice rule and the fitted curves, and Flim "
                "on neither."
            )


def _last_crossing(excess: Floats) -> float:
    """Interpolate the pilot's last F at which `excess` is not above zero."""
    within = np.flatnonzero(excess <= 0)
    if not len(within):
        return float(_PILOT_F[0])
    pair = slice(within[-1], within[-1] + 2)
    return float(np.interp(0, excess[pair], _PILOT_F[pair]))
