# What FLa4a cannot fit or predict, and the functions besides sca().
suppressMessages(library(pya4a))
load("data.RData")
fmodel <- ~ factor(age) + s(year, k = 6)
near <- function(a, b) stopifnot(isTRUE(all.equal(c(a), c(b), tolerance = 1e-6)))

# Fit, and check that predict() gives the fit back, and which submodels lose their formulas.
faithful <- function(lost, stock, ...) {
  said <- character()
  fit <- withCallingHandlers(suppressWarnings(sca(stock, ...)), message = function(m) {
    said <<- c(said, conditionMessage(m))
    invokeRestart("muffleMessage")
  })
  named <- sub(".*values of (.*) from its.*", "\\1", grep("cannot give", said, value = TRUE))
  if (!setequal(named, lost)) stop("These lost their formulas: ", toString(named))
  predicted <- predict(fit)
  near(predicted$stkmodel$harvest, harvest(fit))
  near(predicted$stkmodel$rec, stock.n(fit)[1])
  near(predicted$stkmodel$ny1, stock.n(fit)[, 1])
  q <- predicted$qmodel[[1]]
  alive <- stock.n(fit) * exp(-(harvest(fit) + m(stock)) / 2)
  near(q * alive[rownames(q), colnames(q)], index(fit)[[1]][, colnames(q)])
  stopifnot(all(is.finite(stock.n(simulate(fit, 5)))))
  invisible(fit)
}

inside <- function(nk) {
  faithful(NULL, stock, indices, fmodel = ~ s(age, k = nk) + s(year, k = dims(stock)$year / 4))
}
stopifnot(deparse(FLa4a::fmodel(inside(4))) == "~s(age, k = 4) + s(year, k = 6)")
first <- faithful(NULL, stock, indices, fmodel = fmodel, starts = 3)
near(harvest(faithful(NULL, stock, indices, fmodel = fmodel, start = first)), harvest(first))
faithful("qmodel[survey]", stock, indices, fmodel, list(~ factor(age) + s(year, k = 4)))
faithful("fmodel", closed, closed_indices, fmodel)
faithful("fmodel", stock, indices, ~ s(age, k = 4) + s(year, k = 6) + ti(age, year, k = c(3, 3)))
faithful(NULL, stock, indices, ~ s(age, k = 4) + s(year, k = 12), smoothing = "auto")
faithful(NULL, window(stock, end = 2012), indices, fmodel, extra_year = TRUE)
faithful(NULL, stock, indices, fmodel, total_catch_sd = c(`2000` = 0.1, `2001` = 0.05))
near(predict(faithful(NULL, stock, indices, fmodel, sd = c(survey = 0.2)))$vmodel$survey[1, 1], 0.2)

# A variable of the covariate's name is not to stand in for it, as it may change later.
nao <- c(covar$nao)
faithful("srmodel", stock, indices, fmodel, srmodel = ~ nao + s(year, k = 10), covar = covar)
curved <- faithful(NULL, stock, indices, fmodel, srmodel = ~ geomean(a = ~nao), covar = covar)
stopifnot("sraMod:nao" %in% rownames(coef(curved)$stkmodel))

failed <- suppressWarnings(sca(stock, indices, ~ factor(age) * factor(year)))
stopifnot(
  fitSumm(failed)["convergence", ] == 1, is.na(AIC(failed)), is.na(harvest(failed)),
  is.na(predict(failed)$stkmodel$harvest)
)

several <- scas(FLStocks(a = stock), list(indices), fmodel = list(~ factor(age) + year, fmodel))
stopifnot(is(several, "a4aFitSAs"), names(several) == c("fit1", "fit2"))
near(harvest(several[[2]]), harvest(first))

# The mse package supplies track<-. FLa4a's own sca() would not take `starts`.
`track<-` <- function(object, ..., value) value
assessed <- sca.sa(stock, indices, update = FALSE, fmodel = fmodel, starts = 1, tracking = NULL)
near(harvest(assessed$stk), harvest(first))

# A state-space model takes R's formulas and variables too.
top <- 3
states <- suppressWarnings(sca(
  stock, indices, ~ rw(year, by = pmin(age, top)),
  process = ~1, correlation = c(survey = "ar1"), preset = "state-space", center = FALSE
))
stopifnot(fitSumm(states)["convergence", ] == 0)
stopifnot(abs(log(ssb(stock + states) / ssb(stock + first))) < 0.3)
