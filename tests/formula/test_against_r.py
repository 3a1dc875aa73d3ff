"""Our designs against those of R's model.matrix and mgcv."""

import numpy as np
import pandas as pd
import pytest

from pya4a.formula import Draft, parse

SMOOTH = [
    "s(age)",
    "s(age, k=4) + s(year, k=20)",
    "s(year, k=40)",
    "s(age, k=2)",
    "s(age, k=4) - 1",
    "s(age, k=5, bs='cr') + s(year, k=13, bs='cr')",
    "s(age, k=3, bs='cr')",
    "s(age, k=4, bs='ps') + s(year, k=15, bs='ps')",
    "s(nao, k=6) + s(temp, k=7, bs='cr') + s(log(age), k=5, bs='ps')",
    "s(age, k=4, bs='cs') + s(year, k=7, bs='ts')",
    "s(age, year)",
    "s(age, year, k=12) + s(age, k=5)",
    "s(age, nao, k=50)",
    "te(age, year)",
    "te(age, year, k=c(2, 8))",
    "te(age, year, k=c(4, 9)) - 1",
    "te(age, year, k=c(6, 20), bs='tp') + s(age, k=6)",
    "te(age, year, k=c(4, 7), bs=c('ps', 'tp'))",
    "te(age, year, nao, k=3)",
    "te(age, year, k=c(3, 5)) + s(age, k=5) + s(year, k=15)",
    "te(age, year, k=c(3, 12), bs='tp') + s(year, k=7) + s(year, k=20)",
    "ti(age, year, k=c(3, 6))",
    "ti(age, k=4) + ti(year, k=8) + ti(age, year, k=c(3, 4), bs='tp')",
    "ti(age, temp, k=4, bs='ps')",
    "s(age, k=4, by=period)",
    "period + s(age, k=4, by=period)",
    "s(year, k=5, by=as.numeric(age == 1))",
    "s(age, k=4, by=nao) - 1",
    "te(age, year, k=3, by=period)",
    "ti(age, year, k=3, by=nao)",
    "s(replace(age, age > 5, 5), k=4) + s(pmax(year - age, 1982), k=10)",
    "factor(year) + s(year, k=6) + s(age, k=3)",
    "s(age, bs='bs') + s(year, k=9, bs='bs', m=c(2, 1)) + s(nao, k=5, bs='bs', m=1)",
    "te(age, year, bs='bs')",
    "te(age, year, k=c(4, 6), bs=c('ps', 'bs'), m=list(c(1, 1), c(2, 1)))",
    "te(age, year, k=c(4, 6), bs='tp', m=c(1, 3))",
    "s(year, k=12, bs='ad') + s(age, k=5, bs='ps', m=c(0, 1)) + s(nao, k=7, bs='ps', m=3)",
    "s(year, k=8, bs='cc') + te(age, nao, k=4, bs=c('cc', 'cr'))",
    "s(age, bs='re') + s(period, bs='re') + s(period, nao, bs='re') - 1",
    "s(year, k=8, m=1) + s(age, m=3, k=6)",
    "s(year, m=3)",
    "s(age, year, k=20, m=3)",
    "s(age, k=4, pc=2, m=2) + s(year, k=8, sp=0.1, id=1)",
    "s(age, k=4, pc=3, by=period) + s(year, k=5, pc=1990, by=nao)",
    "s(year, k=4, by=ordered(pmin(age, 3)))",
    "splines::ns(age, df=3):nao + ns(year, knots=c(1990, 2000), Boundary.knots=c(1980, 2010))",
    "ns(age, df=4, intercept=TRUE) + ns(year) + ns(nao, df=3, Boundary.knots=c(-0.9, 0.9)) - 1",
    "bs(year, df=6, Boundary.knots=c(1970, 2020)) - 1",
    "factor(ifelse(year < 1990, 'early', as.character(year))) + ordered(age)",
    "factor(paste(age > 3, period)) + paste0('x', year %% 2)",
]
PARAMETRIC = [
    "1",
    "age + year",
    "0 + age",
    "factor(age) + factor(year)",
    "factor(age) - 1",
    "-1 + year + as.factor(age) + factor(year > 2000)",
    "factor(age) * year",
    "factor(age):year",
    "factor(age):period",
    "age:year + year:period",
    "period/age",
    "(age + nao)/period",
    "age %in% period",
    "(age + nao + period)^2",
    "(age + nao + period)^3 - age:nao",
    "age * period - period - 1",
    "(age > 3) + (year <= 1990 | nao > 0) + I(!age == 2 & TRUE)",
    "I(age %in% c(1, 3:5)) + I(age %in% seq(2, 10, by=4)) + I(age %in% seq(1, 9, length.out=3))",
    "I(-2^2 * age %% 3) + I(year %/% 7) + I(2^-age) + I(-age %% 4) + I(2^age^0.5)",
    "I(1/(1 + exp(-age))) + log(age, 2) + sqrt(age) + abs(nao) + floor(temp)",
    "round(age/2) + round(temp, 1) + as.integer(3 * nao) + ceiling(age/3)",
    "pmin(age, 4L) + pmax(age, 3, nao) + I(year == max(year)) + I((age - min(age))^2)",
    "I((year - mean(year))^2) + I(age > median(age)) + I(age == length(unique(age)))",
    "ifelse(age > 3, nao, 0) + ifelse(year < 1990, 'early', \"late\")",
    "factor(replace(age, age %in% 7:10, 7)) + as.numeric(factor(year %/% 10))",
    "factor(pmin(age, 3), levels=c(3, 1, 2), labels=c('old', 'one', 'two'))",
    "poly(age, 3) * poly(year, 2)",
    "poly(nao, degree=2, raw=T) + poly(age, 1)",
    "cut(age, c(0, 2, 5, Inf)) + cut(year, 3, labels=FALSE)",
    "cut(age, breaks=c(1, 4, 10), right=F, include.lowest=TRUE, labels=c('a', 'b'))",
    "age + I(2 * age) + factor(age) + year",
    "bs(year, df=8) + bs(age, knots=c(3, 6), degree=2) + bs(nao)",
    "bs(temp, df=6, intercept=TRUE) - 1",
    "scale(year) + scale(nao, center=FALSE) + scale(age, 3, 2)",
    "relevel(factor(age), ref='4') + relevel(factor(year %/% 10), 2)",
    "interaction(pmin(age, 3), year > 2000)",
    "findInterval(year, c(1980, 2000, 2017)) + findInterval(age, c(1, 4), left.open=TRUE)",
    "findInterval(age, c(2, 5, 10), TRUE) + findInterval(year, c(1980, 1990, 2000), all.inside=T)",
    "pnorm(year, 2000, 4) + dnorm(age, sd=3) + plogis(age, 4, scale=2) + log1p(age) + log10(year)",
    "tanh(nao) + sin(age) + cos(year) + sign(temp) + trunc(3 * nao) + atan(age) + expm1(temp)",
    "as.numeric(as.character(factor(year))) + I(age/sd(age)) + I(nao/sum(age))",
]


def grid(ages, years):
    age, year = (axis.ravel().astype(float) for axis in np.meshgrid(ages, years, indexing="ij"))
    return {"age": age, "year": year, "nao": np.sin(year * 1.7), "temp": np.cos(age * year)}


ROWS = grid(np.arange(1, 11), np.arange(1978, 2018))
OTHER_ROWS = grid([2, 3, 7], [1975, 1980.5, 1999, 2021])
EXTENDED = [
    "s(year, k=9)",
    "s(year, k=9, bs='cr')",
    "s(year, k=9, bs='ps')",
    "s(age, year, k=20)",
    "te(age, year, k=c(3, 5)) + ti(age, nao, k=3)",
    "factor(age) + poly(year, 3) + s(year, k=4, by=period)",
    "bs(year, df=6) + scale(nao)",
    "s(year, k=9, bs='bs') + ns(age, df=3)",
    "s(year, k=7, bs='cc') + s(age, k=5, m=1)",
]


def design_of(text):
    return Draft(parse(text.replace("period", "breakpts(year, c(1990, 2005))")), ROWS).finish()


@pytest.fixture(scope="module")
def from_r(run_r, tmp_path_factory):
    folder = tmp_path_factory.mktemp("designs")
    pd.DataFrame(ROWS).to_csv(folder / "rows.csv", index=False)
    pd.DataFrame(OTHER_ROWS).to_csv(folder / "other.csv", index=False)
    texts = SMOOTH + PARAMETRIC
    (folder / "formulas.txt").write_text("\n".join(texts) + "\n")
    (folder / "extended.txt").write_text("\n".join(EXTENDED) + "\n")
    run_r(
        """
        rows <- function(file) transform(read.csv(file), y = sin(age + year / 4),
                                         period = cut(year, c(1900, 1990, 2005, 2100)))
        d <- rows("rows.csv")
        texts <- readLines("formulas.txt")
        for (i in seq_along(texts)) {
          formula <- as.formula(paste("y ~", texts[i]))
          smooth <- grepl("\\\\b(s|te|ti)\\\\(", texts[i])
          X <- if (smooth) gam(formula, data = d, fit = FALSE)$X else model.matrix(formula, d)
          writeBin(c(X), paste0(i, ".bin"))
          if (!smooth) writeLines(colnames(X), paste0(i, ".txt"))
        }
        texts <- readLines("extended.txt")
        for (i in seq_along(texts)) {
          G <- gam(as.formula(paste("y ~", texts[i])), data = d, fit = FALSE)
          fit <- gam(G = G, sp = rep(0, length(G$sp)))
          writeBin(c(predict(fit, rows("other.csv"))), paste0("other", i, ".bin"))
        }
        """,
        folder,
        needs=["mgcv", "splines"],
    )
    return folder, {text: number for number, text in enumerate(texts, 1)}


def span(matrix):
    lengths = np.linalg.norm(matrix, axis=0)
    vectors, sizes, _ = np.linalg.svd(matrix[:, lengths > 0] / lengths[lengths > 0], False)
    return vectors[:, sizes > 1e-9]


@pytest.mark.parametrize("text", SMOOTH + PARAMETRIC)
def test_columns_span_what_r_spans(from_r, text):
    folder, numbers = from_r
    theirs = span(np.fromfile(folder / f"{numbers[text]}.bin").reshape(-1, 400).T)
    design = design_of(text)
    ours = np.linalg.qr(design.matrix)[0]
    assert ours.shape == theirs.shape
    assert np.abs(theirs - ours @ (ours.T @ theirs)).max() < 1e-8
    np.testing.assert_allclose(
        design.triangle.T @ design.triangle, design.matrix.T @ design.matrix, rtol=1e-8, atol=1e-6
    )


@pytest.mark.parametrize("text", [text for text in PARAMETRIC if "period" not in text])
def test_parametric_columns_have_rs_names_and_values(from_r, text):
    folder, numbers = from_r
    names = (folder / f"{numbers[text]}.txt").read_text().replace("4L", "4").splitlines()
    theirs = dict(
        zip(names, np.fromfile(folder / f"{numbers[text]}.bin").reshape(-1, 400), strict=True)
    )
    design = design_of(text)
    for name, column in zip(design.names, design.matrix.T, strict=True):
        np.testing.assert_allclose(column, theirs[name], atol=1e-10)


@pytest.mark.parametrize("number", range(len(EXTENDED)))
def test_a_design_predicts_other_rows_as_mgcv_does(from_r, number):
    design = design_of(EXTENDED[number])
    response = np.sin(ROWS["age"] + ROWS["year"] / 4)
    ours = design.evaluate(OTHER_ROWS) @ np.linalg.lstsq(design.matrix, response)[0]
    np.testing.assert_allclose(ours, np.fromfile(from_r[0] / f"other{number + 1}.bin"), atol=1e-7)
