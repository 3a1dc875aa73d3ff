# Each case is fitted by both packages, whose results must agree.
suppressMessages(library(pya4a))
stopifnot(environmentName(environment(sca)) == "pya4a", "package:FLa4a" %in% search())
data(ple4)
data(ple4.indices)
stock <- window(ple4, start = 1996)
survey <- ple4.indices[["BTS-Combined (all)"]]
biomass <- FLIndexBiomass(index = quantSums(index(survey) * stock.wt(stock)))
range(biomass)[c("min", "max", "startf", "endf")] <- c(1, 10, 0.6, 0.7)
both <- FLIndices(bts = survey, cpue = biomass)
fmodel <- ~ s(age, k = 4) + s(year, k = 8)

within <- function(ours, theirs, what, scale = abs(theirs)) {
  worst <- max(abs(ours - theirs) / scale)
  if (!isTRUE(worst < 0.01)) stop(what, " differs by ", worst)
}
numbers <- function(x) if (is.list(x)) unlist(Map(numbers, x)) else c(x)
agree <- function(...) {
  ours <- sca(...)
  theirs <- suppressMessages(FLa4a::sca(...))
  stopifnot(
    identical(class(ours), class(theirs)), validObject(ours, complete = TRUE),
    identical(dimnames(fitSumm(ours)), dimnames(fitSumm(theirs))),
    identical(Map(dimnames, index(ours)), Map(dimnames, index(theirs)))
  )
  rows <- c("nopar", "nlogl", "nobs", "gcv", "nlogl fraction: comp1")
  within(fitSumm(ours)[rows, ], fitSumm(theirs)[rows, ], "fitSumm")
  within(c(ssb(stock + ours)), c(ssb(stock + theirs)), "SSB")
  if (is(ours, "a4aFitSA")) {
    stopifnot(identical(Map(dimnames, vcov(ours)), Map(dimnames, vcov(theirs))))
    within(numbers(predict(ours)), numbers(predict(theirs)), "predict")
    within(numbers(coef(ours)), numbers(coef(theirs)), "coef")
    scales <- lapply(vcov(theirs), apply, 3, function(v) sqrt(outer(diag(v), diag(v))))
    within(numbers(vcov(ours)), numbers(vcov(theirs)), "vcov", numbers(scales))
  }
  invisible(list(ours, theirs))
}

fits <- agree(stock, both, fmodel = fmodel)
spreads <- Map(function(fit, seed) {
  c(sqrt(iterVars(log(ssb(stock + simulate(fit, 1000, seed = seed))))))
}, fits, 1:2)
# The ratio of two sds from 1000 draws has a standard error of 3.2% at most.
stopifnot(abs(spreads[[1]] / spreads[[2]] - 1) < 0.1)

agree(stock, survey, fmodel = fmodel, srmodel = ~ geomean(CV = 0.5, a = ~year), center = FALSE)
agree(stock, both, fmodel = fmodel, srmodel = ~ ricker(CV = 0.5), center = 2)
agree(stock, both, fmodel = fmodel, fit = "MP")
set.seed(1)
stock <- propagate(stock, 2)
catch.n(stock) <- catch.n(stock) * exp(rnorm(length(catch.n(stock)), 0, 0.1))
agree(stock, both, fmodel = fmodel)
