"""One self-contained HTML page on a fit. Plotting is imported only when a report is written."""

from collections.abc import Mapping
from typing import Any

from pya4a.inference.batch import Executor
from pya4a.io.files import PathLike
from pya4a.io.replacing import replacing


def write_report(
    obj: Any,
    path: PathLike,
    *,
    peels: int = 5,
    hold_k: bool = False,
    advice: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
) -> None:
    """Write a page that a reviewer can read: verdicts, figures, tables, and how to repeat it.

    `obj` is a fit, converged or not, or several. `peels` and `hold_k` are as in `retro`. `advice`
    holds arguments for `reference_points`, `status` and `catch_options`, such as an agreed `fmsy`.
    """
    from pya4a.report.advice import check_advice
    from pya4a.report.page import render
    from pya4a.report.pages import page_of

    check_advice(advice or {})
    with replacing(path) as draft:  # first, so that a bad path fails before the work
        page = page_of(
            obj, {"peels": peels, "hold_k": hold_k, "executor": executor}, dict(advice or {})
        )
        draft.write_text(render(page), "utf-8", "replace")
