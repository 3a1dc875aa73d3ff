"""Time reading plaice, and moving it with 1,000 iterations in every slot.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.files
"""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import pya4a
from benchmarks.timing import reference, report

stock = report("read ple4.RData", lambda: pya4a.read_stock(reference("files/r/ple4.RData")))
random = np.random.default_rng(0)


def noisy(slot):
    wide = getattr(stock, slot).expand_dims(iter=np.arange(1, 1001), axis=-1)
    return wide * xr.DataArray(random.lognormal(0, 0.1, wide.shape), wide.coords)


large = stock.replace(**{slot: noisy(slot) for slot in stock.to_frame().slot.unique()})
with tempfile.TemporaryDirectory() as folder:
    for path in (Path(folder) / "large.RData", Path(folder) / "large.nc"):
        report(f"write {path.name}", lambda path=path: pya4a.write_stock(large, path))
        assert report(f"read {path.name}", lambda path=path: pya4a.read_stock(path)) == large
in_r = report("to_r", lambda: pya4a.r.to_r(large))
assert report("from_r", lambda: pya4a.r.from_r(in_r)) == large
