"""The penalties and their weights, against mgcv's REML on plain Gaussian regressions."""

import numpy as np
import pandas as pd
import pytest

from pya4a.formula import Draft, parse
from pya4a.inference.objective import Objective, Point
from pya4a.inference.smoothing import Block, first_weights, smooth

FORMULAS = [
    "~s(z, k=6, bs='bs') + s(x, k=12, bs='bs', m=c(2, 1))",
    "~s(z, k=6, m=3) + s(x, k=12, m=1)",
    "~s(z, k=6, bs='ps', m=c(1, 1)) + s(x, k=12, bs='cc')",
    *(f'~s(x, k=12, bs="{kind}")' for kind in ("tp", "cr", "ps", "ts", "cs")),
    "~s(x, k=10) + s(z, k=6)",
    "~s(x, k=10, fx=TRUE) + s(z, k=6)",
    "~s(x, z, k=25)",
    "~factor(g) + s(x, k=8, by=factor(g))",
    "~s(x, k=8, by=z)",
    *(f'~te(x, z, k=c(8, 5), bs="{kind}")' for kind in ("cr", "tp", "ps")),
    *(f'~s(x, k=8) + s(z, k=5) + ti(x, z, k=c(6, 5), bs="{kind}")' for kind in ("cr", "tp", "ps")),
]


class Regression(Objective):
    """The coefficients, then log σ."""

    def __init__(self, matrix, y):
        self.matrix, self.y = matrix, y
        self.upper = np.full(matrix.shape[1] + 1, np.inf)
        self.lower = -self.upper

    def at(self, x):
        return Residuals(self, x)

    def tilt(self, point, inverse):
        leverage = np.vdot(self.matrix @ inverse[:-1, :-1], self.matrix) * point.precision
        return np.append(np.zeros(len(inverse) - 1), -leverage)


class Residuals(Point):
    def __init__(self, model, x):
        self.x, self.matrix, self.precision = x, model.matrix, np.exp(-2 * x[-1])
        self.misses = model.y - model.matrix @ x[:-1]
        self.squares, self.count = self.precision * self.misses @ self.misses, len(model.y)
        self.value = self.count * x[-1] + self.squares / 2

    def gradient(self):
        return np.append(-self.precision * self.misses @ self.matrix, self.count - self.squares)

    def hessian(self, exact=True):
        hessian = np.pad(self.precision * self.matrix.T @ self.matrix, (0, 1))
        hessian[-1, -1] = 2 * (self.squares if exact else self.count)
        hessian[-1, :-1] = hessian[:-1, -1] = -2 * exact * self.gradient()[:-1]
        return hessian


@pytest.fixture(scope="module")
def regressions(run_r, tmp_path_factory):
    random, folder = np.random.default_rng(1), tmp_path_factory.mktemp("gam")
    x, z = (
        grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 30) ** 1.3, np.linspace(0, 2, 10))
    )
    rows = pd.DataFrame({"x": x, "z": z, "g": random.integers(2, size=len(x))})
    rows["y"] = np.sin(6 * x + z) + np.exp(-z) + rows.g * x**2 + random.normal(0, 0.4, len(x))
    rows.to_csv(folder / "rows.csv")
    (folder / "formulas.txt").write_text("\n".join(FORMULAS))
    code = """
    rows <- read.csv("rows.csv")
    fits <- sapply(readLines("formulas.txt", warn = FALSE), function(text) {
      fit <- gam(as.formula(paste("y", text)), data = rows, method = "REML")
      c(fitted(fit), sum(fit$edf), sqrt(fit$reml.scale))
    })
    write.csv(unname(fits), "fits.csv", row.names = FALSE)
    """
    run_r(code, folder, needs=["mgcv"])
    return rows, dict(zip(FORMULAS, pd.read_csv(folder / "fits.csv").to_numpy().T, strict=True))


@pytest.mark.parametrize("formula", FORMULAS)
def test_reml_agrees_with_mgcv(regressions, formula):
    rows, fits = regressions
    columns = {name: rows[name].to_numpy(float) for name in "xzg"}
    design = Draft(parse(formula), columns).finish(penalised=True)
    np.testing.assert_allclose(design.evaluate(columns), design.matrix, atol=1e-9)
    size, model = len(design.names), Regression(design.matrix, rows.y.to_numpy())
    blocks = [
        Block(slice(0, size), np.eye(size)[places], each) for places, each in design.roughness
    ]
    with np.errstate(all="ignore"):
        found = smooth(
            model, blocks, np.zeros(size + 1), first_weights(blocks, size + 1), model.tilt
        )
    *fitted, edf, sd = fits[formula]
    assert found.weights.settled
    np.testing.assert_allclose(design.matrix @ found.x[:-1], fitted, atol=0.01 * rows.y.std())
    assert -found.weights.tilt[-1] == pytest.approx(edf, abs=0.25)
    assert np.exp(found.x[-1]) == pytest.approx(sd, rel=0.005)
