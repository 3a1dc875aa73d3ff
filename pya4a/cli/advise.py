"""The command `pya4a advise`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from typer import Option

from pya4a.advice.agreed_points import Points, read_points
from pya4a.advice.options import catch_options
from pya4a.advice.scenarios import headline
from pya4a.advice.table import Table
from pya4a.advice.targets import intermediate_targets
from pya4a.assessment.fit import Fit
from pya4a.assessment.fits import Fits
from pya4a.cli import data, outputs
from pya4a.cli.models import ModelOptions
from pya4a.errors import DataError, DataWarning, FitWarning, collected
from pya4a.io import load, read_stock
from pya4a.io.netcdf import SUFFIX
from pya4a.io.results import write_tables
from pya4a.management.completed_points import completed_points
from pya4a.management.stochastic_msy import StochasticMsy
from pya4a.objects import Stock
from pya4a.report import write_report

Number = float | None


@dataclass(frozen=True)
class AgreedPoints:
    """The reference points that are agreed already."""

    blim: Annotated[
        Number,
        Option(help="The limit SSB. It is needed unless --fmsy is given."),
    ] = None
    bpa: Annotated[Number, Option(help="The precautionary SSB.")] = None
    btrigger: Annotated[Number, Option(help="MSY Btrigger. By default it is Bpa.")] = None
    fmsy: Annotated[Number, Option(help="An agreed Fmsy. Without it, the Fs are simulated.")] = None
    fmsy_lower: Annotated[Number, Option(help="The lower end of an agreed Fmsy's range.")] = None
    fmsy_upper: Annotated[Number, Option(help="The upper end of that range.")] = None
    fpa: Annotated[Number, Option(help="An agreed Fpa.")] = None
    flim: Annotated[Number, Option(help="An agreed Flim.")] = None

    def check(self) -> None:
        agreed = read_points(asdict(self))
        if "fmsy" not in agreed and "blim" not in agreed:
            raise DataError("Give --blim, to compute the reference points, or an agreed --fmsy.")


@dataclass(frozen=True)
class ForecastOptions:
    """The assumptions of the forecast, and what its catches are compared with."""

    previous_tac: Annotated[Number, Option(help="The last TAC.")] = None
    previous_advice: Annotated[Number, Option(help="The last advised catch.")] = None
    catch: Annotated[list[float] | None, Option(help="Add this catch as a scenario.")] = None
    intermediate: Annotated[
        str,
        Option(
            help="The intermediate year: 'last' for the last F, 'none', or as catch=9000, f=0.2."
        ),
    ] = "last"
    recruitment: Annotated[
        str | None, Option(help="geomean, bevholt, ricker, hockey or a number of recruits.")
    ] = None
    recruitment_years: Annotated[
        str | None, Option(help="The years of recruitment to use, as 1990-2020.")
    ] = None
    years: Annotated[
        int | None, Option(min=1, help="How many of the last years the forecast averages.")
    ] = None
    draws: Annotated[int | None, Option(min=1, help="Draws, for medians and the risk.")] = None

    def recruitment_year_range(self) -> range | None:
        if self.recruitment_years is None:
            return None
        first, _, last = self.recruitment_years.partition("-")
        are_years = first.strip().isdecimal() and last.strip().isdecimal()
        if not are_years or int(first) > int(last):
            raise DataError(f"--recruitment-years is as 1990-2020, not {self.recruitment_years!r}.")
        return range(int(first), int(last) + 1)

    def _intermediate_year(self) -> object:
        """Return --intermediate as `catch_options` takes it: True, False or a dict of targets."""
        if self.intermediate.lower() == "last":
            return True
        if self.intermediate.lower() == "none":
            return False
        targets = data.by_name([self.intermediate], "--intermediate", data.number_or_word)
        if not isinstance(targets, dict):
            raise DataError("--intermediate is 'last', 'none', or a target such as catch=9000.")
        intermediate_targets(targets)  # This refuses a bad target before the fit.
        return targets

    def settings(self) -> dict[str, Any]:
        """Return these options as arguments of `catch_options`."""
        settings = {
            "previous_tac": self.previous_tac,
            "previous_catch": self.previous_advice,
            "catches": self.catch,
            "intermediate": self._intermediate_year(),
            "recruitment": self.recruitment and data.number_or_word(self.recruitment),
            "recruitment_years": self.recruitment_year_range(),
            "years": self.years,
            "draws": self.draws,
        }
        return data.without_none(settings)


def advise(
    *,
    model_options: ModelOptions,
    agreed: AgreedPoints,
    forecast: ForecastOptions,
    previous: Annotated[
        Path | None, Option(help="Last year's fit or estimated stock, for the report's figure.")
    ] = None,
    out: Annotated[Path | None, Option(help="Write the tables to a folder, .csv or .xlsx.")] = None,
    report: data.Report = None,
    peels: data.Peels = 5,
) -> None:
    """Fit a model as `fit` does, and print ICES's table of catch scenarios."""
    agreed.check()
    if previous is not None and report is None:
        raise DataError("--previous is drawn in the report, so give --report too.")
    settings = forecast.settings()
    model = model_options.build()
    earlier = {} if previous is None else {"previous": _earlier_assessment(previous)}
    outputs.prepare_for_advice(out, report, [*model_options.inputs, previous])
    with collected(DataWarning, FitWarning):  # The summary and the notes list these warnings.
        result = model.fit()
        print(result.summary())
        if isinstance(result, Fits):
            raise DataError("advise is for one stock, with one iteration, unit and area.")
        if not result.converged:
            print("\nThere is no advice, since the fit did not converge.")
            if report is not None:
                write_report(result, report, peels=peels)
            raise typer.Exit(1)
        seed = model_options.submodels.seed
        simulation = {"recruitment_years": settings.get("recruitment_years"), "seed": seed}
        points = completed_points(result, read_points(asdict(agreed)), simulation)
        settings |= {"points": points, "seed": seed}
        table = catch_options(result, **settings)
    if not isinstance(points, dict):
        print(f"\n{points!r}")
    print(f"\nCatch scenarios\n{table!r}\n")
    print(headline(table, result.units.get("catch", "")))
    if out is not None:
        write_tables(_tables(table, points), out)
        print(f"\nThe tables are in {out}")
    if report is not None:
        write_report(result, report, peels=peels, advice=settings | earlier)
        print(f"\nThe report is {report}")


def _earlier_assessment(path: Path) -> Fit | Stock:
    found = load(path) if path.suffix.lower() == SUFFIX else read_stock(path)
    if isinstance(found, Fit):
        return found
    if isinstance(found, Stock) and not found.slots["stock_n"].empty:
        return found
    raise DataError(f"--previous must hold a fit or a stock with estimates, and {path} does not.")


def _tables(scenarios: Table, points: Points) -> dict[str, pd.DataFrame]:
    """Return the tables that --out writes, by the names in `outputs.ADVICE_TABLES`."""
    notes = list(scenarios.notes)
    if isinstance(points, StochasticMsy):
        notes += points.notes
        values = pd.Series(points.points, name="value")
    else:
        values = pd.Series(points, name="value")
    tables = [
        scenarios.reset_index(),
        scenarios.assumptions,
        values.rename_axis("point").reset_index(),
        scenarios.inputs.reset_index(),
        pd.DataFrame({"note": notes}),
    ]
    return dict(zip(outputs.ADVICE_TABLES, tables, strict=True))
