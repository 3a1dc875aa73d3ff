"""A self-contained report of a fit. Matplotlib is imported only when one is written."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from pya4a.analysis.explore import Exploration
from pya4a.assessment.fit import Fit
from pya4a.assessment.refused import RefusedFit
from pya4a.inference.batch import Executor
from pya4a.io.files import PathLike, as_path
from pya4a.io.replacing import replacing
from pya4a.management.evaluation import Evaluation
from pya4a.management.stochastic_msy import StochasticMsy
from pya4a.management.tune import Tuning
from pya4a.objects import Stock

Label = TypeVar("Label")
Compared = Fit | RefusedFit | Stock
Reported = Fit | Exploration | Evaluation | Tuning | StochasticMsy


def write_report(
    obj: Reported | Sequence[Compared] | Mapping[Label, Compared],
    path: PathLike,
    *,
    peels: int = 5,
    hold_k: bool = False,
    second_opinion: bool = True,
    advice: Mapping[str, object] | None = None,
    executor: Executor | None = None,
) -> None:
    """Write a report with the checks, figures, tables and settings of a fit.

    Parameters
    ----------
    obj
        A fit, whether or not it converged. For a comparison, give a list of fits, a dict of them
        by label, or the result of `explore`. A stock with estimates may be among those fits. The
        results of `evaluate`, `tune` and `stochastic_msy` have reports of their own.
    path
        The file to write. It is HTML, or a Word file if its name ends in .docx.
    peels
        How many years to remove in the retrospective analysis and the hindcast.
    hold_k
        Keep each smooth's `k` in those refits, as in `retro`.
    second_opinion
        Whether to compare a plain a4a fit with a state-space one, as in `check`.
    advice
        Arguments for `reference_points`, `status` and `catch_options`, such as an agreed `fmsy`.
        With `points` the report has ICES's catch scenarios and a forecast, over any `previous`
        assessment. For a closed loop, give the arguments of `performance`, such as `blim`.
    executor
        Where to run the refits: a number of processes, an executor or a Dask client.

    Returns
    -------
    None
        The report is one file, which needs no network.

    Examples
    --------
    >>> from pathlib import Path
    >>> pya4a.write_report({"Base case": fit}, "hake.html", executor=1)
    >>> "Base case" in Path("hake.html").read_text("utf-8")
    True
    """
    from pya4a.report.html import as_html
    from pya4a.report.pages import page_of
    from pya4a.report.word import write_word

    is_word = as_path(path).suffix.lower() == ".docx"
    with replacing(path) as draft:  # Opened first, so that a bad path fails before the refits.
        page = page_of(
            obj,
            peels=peels,
            hold_k=hold_k,
            advice=advice or {},
            executor=executor,
            second_opinion=second_opinion,
            image_format="png" if is_word else "svg",
        )
        if is_word:
            write_word(page, draft)
        else:
            draft.write_text(as_html(page), "utf-8", "replace")
