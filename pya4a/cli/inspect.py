"""The command `pya4a inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pya4a.assessment.fit import Fit
from pya4a.assessment.fits import Fits
from pya4a.cli import data
from pya4a.errors import DataError, DataWarning, FileFormatError, collected
from pya4a.io import netcdf
from pya4a.io.any_format import read_named_objects
from pya4a.io.formats import Format, format_of_file
from pya4a.io.inspection import Inspection
from pya4a.io.iscam import read_iscam
from pya4a.io.omissions import recording_omissions
from pya4a.io.production import by_calendar_year, read_catch_and_indices
from pya4a.models.integrated import IntegratedModel
from pya4a.models.production import ProductionModel
from pya4a.models.production.data.arrays import index_table
from pya4a.objects import Index, Stock
from pya4a.objects.labels.tables import MAIN_SLOTS, stock_slot


def inspect(
    path: Annotated[Path, Argument(metavar="PATH", help="A file or folder, in any format.")],
    indices: data.IndicesPath = None,
    model: Annotated[
        str | None, Option(help="Read as a4a or production data. The default is to detect it.")
    ] = None,
    ctl: data.Ctl = None,
    decimal: data.Decimal = None,
    stock_name: Annotated[str | None, Option(help="Production: the R list to read.")] = None,
) -> None:
    """Show which tables are read from the data, what is skipped, and what is assumed."""
    if model not in (None, "a4a", "integrated", "production"):
        raise DataError(f"--model is a4a, integrated or production, not {model!r}.")
    reader = _Reader(path, indices, decimal, stock_name)
    if ctl is not None:
        print(reader.iscam(ctl))
    elif model == "production":
        print(reader.by_year())
    else:
        print(reader.by_age() if model else reader.by_content())


class _Reader:
    """Reads the data as each kind of model would, and describes what it finds."""

    def __init__(
        self, path: Path, indices: Path | None, decimal: str | None, name: str | None
    ) -> None:
        self.path, self.indices, self.decimal, self.name = path, indices, decimal, name
        self.found_ages = False

    def by_content(self) -> Inspection:
        """Read a stock or indices by age, or a production model's data if there are none."""
        if saved := self._saved_model():
            return saved
        by_age, fault = None, None
        try:
            by_age = self.by_age()
        except FileFormatError as error:
            fault = error
        if by_age and self.found_ages:
            return by_age
        try:
            return self.by_year()
        except (FileFormatError, DataError) as error:
            if by_age and by_age.sections:
                return by_age
            raise fault or error from None

    def by_age(self) -> Inspection:
        """Describe the data as an age-structured model reads them."""
        is_catch = self.path.is_file() and stock_slot(self.path.stem) in MAIN_SLOTS
        wanted = [(self.path, "stock" if self.indices or is_catch else "both")]
        wanted += [(self.indices, "indices")] if self.indices else []
        with recording_omissions() as skipped, collected(DataWarning) as assumed:
            found = [read_named_objects(path, what, self.decimal) for path, what in wanted]
        inspection = Inspection(skipped=skipped, assumed=assumed)
        for contents in found:
            inspection.add_contents(contents)
            self.found_ages |= contents.has(Stock) or (
                contents.has(Index) and not contents.index_tables
            )
        return inspection

    def by_year(self) -> Inspection:
        """Describe the catch and indices as a production model reads them."""
        with recording_omissions() as skipped, collected(DataWarning) as assumed:
            catch, table = read_catch_and_indices(self.path, self.decimal, self.indices, self.name)
            indices = by_calendar_year(table)
        inspection = Inspection(skipped=skipped, assumed=assumed)
        inspection.add_series(catch, indices)
        return inspection

    def iscam(self, control: Path) -> Inspection:
        """Describe the fleets in iSCAM's data and control files."""
        with recording_omissions() as skipped, collected(DataWarning) as assumed:
            model = read_iscam(self.path, control)
        inspection = Inspection(skipped=skipped, assumed=assumed)
        inspection.add_fleets(model)
        return inspection

    def _saved_model(self) -> Inspection | None:
        """Describe the data of a saved production or integrated model, or of its fit."""
        if not self.path.is_file() or format_of_file(self.path) is not Format.NETCDF:
            return None
        saved, inspection = netcdf.load(self.path), Inspection()
        model = saved.model if isinstance(saved, Fit | Fits) else saved
        if isinstance(model, IntegratedModel):
            inspection.add_fleets(model)
        elif isinstance(model, ProductionModel):
            model = model.replicate(dict.fromkeys(model.replicates, 0))
            inspection.add_series(model.catch, index_table(model.indices))
        return inspection if inspection.sections else None
