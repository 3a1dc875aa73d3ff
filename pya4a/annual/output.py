"""Write all the files of a run, so that they replace the earlier ones together or not at all."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from pya4a.annual.keys import Keys
from pya4a.annual.outcome import REPORT, Outcome
from pya4a.annual.record import (
    FOLDERS,
    RECORD_PATH,
    checksum,
    earlier_output,
    refuse_losing_files,
    relative_name,
    write_record,
)
from pya4a.annual.standard_graphs import facts_of, series_of
from pya4a.annual.taf_tables import tables_by_year, tables_of_advice
from pya4a.assessment.abilities import CanAdvise, has_ability
from pya4a.errors import DataError, DataWarning, FitWarning, collected
from pya4a.io import netcdf
from pya4a.io.files import identity, protected_inputs
from pya4a.io.replacing import refuse_replacing, replacing_tree
from pya4a.io.results import write_results, write_table
from pya4a.io.sag import write_sag

_WORD_REPORT = "report/report.docx"
_USUAL_FILES = (REPORT, _WORD_REPORT, RECORD_PATH, "model/fit.nc", "model/fit.RData")


def check_folder(folder: Path, data_paths: Iterable[Path]) -> None:
    """Refuse, before the long work, a folder in which the output would destroy something."""
    for path in data_paths:
        for name in FOLDERS:
            if identity(path) == identity(folder / name):
                raise DataError(
                    f"stock.data: a run writes to {folder / name}, so the inputs cannot be read "
                    'from there. Move them to a folder such as "input".'
                )
    refuse_replacing([folder / name for name in {*_USUAL_FILES, *earlier_output(folder)}])
    refuse_losing_files(folder, _USUAL_FILES)


def write_output(outcome: Outcome, file: Keys) -> None:
    folder = outcome.folder
    earlier = earlier_output(folder)
    with replacing_tree(folder, earlier) as drafts:
        for name in FOLDERS:
            (drafts / name).mkdir()
        tables = tables_by_year(outcome.fit)
        frames = {name: table.values.reset_index() for name, table in tables.items()}
        for name, frame in (frames | tables_of_advice(outcome)).items():
            write_table(frame, drafts / name, "")
        _write_fit(outcome, drafts / "model")
        stock_keys = file.table("stock")
        code = stock_keys.get("code", str, "")
        if outcome.fit.converged:
            facts = facts_of(outcome, code, is_sam="sam" in file.table("model"))
            facts |= file.table("sag").values
            write_sag(facts, series_of(outcome.summary), drafts / "output/sag.xml")
        versions = _write_report(outcome, _title(stock_keys.get("name", str, ""), code), drafts)
        write_record(_record(outcome, file, versions), drafts)
        written = (relative_name(path, drafts) for path in drafts.rglob("*") if path.is_file())
        refuse_losing_files(folder, written)


def _title(name: str, code: str) -> str:
    return f"{name} ({code})" if name and code and name != code else name or code


def _write_fit(outcome: Outcome, folder: Path) -> None:
    netcdf.save(outcome.fit, folder / "fit.nc")
    if has_ability(outcome.fit, CanAdvise):
        with collected(DataWarning, FitWarning):  # These say what FLR's classes cannot hold.
            write_results(outcome.fit, folder / "fit.RData")


def _write_report(outcome: Outcome, title: str, drafts: Path) -> dict[str, str]:
    """Write the page, the Word file and each figure, and return the software's versions."""
    # These load Matplotlib, which `import pya4a` must not.
    from pya4a.annual.page import page_of_run
    from pya4a.report.html import as_html
    from pya4a.report.page import versions
    from pya4a.report.word import write_word

    with collected(DataWarning, FitWarning):  # The report's notes repeat these.
        page = page_of_run(outcome, title, tables_by_year(outcome.fit))
    (drafts / REPORT).write_text(as_html(page), "utf-8", "replace")
    write_word(page, drafts / _WORD_REPORT)
    figures = [each for part in page.sections for each in part.blocks if each["kind"] == "figure"]
    for number, figure in enumerate(figures, 1):
        (drafts / f"report/{number:02}_{figure['name']}.png").write_bytes(figure["image"])
    return versions()


def _record(outcome: Outcome, file: Keys, versions: Mapping[str, str]) -> dict[str, object]:
    inputs = sorted(protected_inputs().values())
    seeded = ("model", "reference_points", "forecast")
    return {
        "versions": versions,
        "seeds": {name: file.table(name).values.get("seed", 0) for name in seeded},
        "inputs": {relative_name(path, file.folder): checksum(path) for path in inputs},
        "converged": outcome.fit.converged,
        "advice": outcome.basis and {"basis": outcome.basis, "catch": outcome.advice},
        "reference_points": outcome.points,
        "forecast": file.table("forecast").values,
    }
