# Advice, a retrospective and a report from the fit that sca() returned.
suppressMessages(library(pya4a))
load("data.RData")
fmodel <- ~ factor(age) + s(year, k = 6)
fit <- sca(stock, indices, fmodel = fmodel, srmodel = ~ ricker(CV = 0.3))
refusal <- function(call) conditionMessage(tryCatch(call, pya4a_error = identity))

# A fit that was saved and read back serves too.
saveRDS(fit, "fit.rds")
fit <- readRDS("fit.rds")

options <- catch_options(
  fit, stock,
  points = c(fmsy = 0.3, btrigger = 3e4, blim = 2e4),
  years = list(biology = 5, selectivity = 2010:2012), intermediate = list(f_years = 3),
  scenarios = list(Plan = c(f = 0.18)), draws = 50, seed = 2
)
stopifnot(identical(class(options), "data.frame"), options$fbar[options$option == "Plan"] == 0.18)
stopifnot(is.data.frame(attr(options, "assumptions")), is.character(attr(options, "notes")))
write.csv(options, "options.csv")

points <- reference_points(fit, stock + fit)
future <- forecast(fit, stock, catch = c("2014" = 9000), f = c("2015" = 0.2))
stopifnot(is(future, "FLStock"), isTRUE(all.equal(c(catch(future)[, "2014"]), 9000)))
peels <- retro(fit, stock, peels = 2)
stopifnot(is(peels, "FLStocks"), identical(names(peels), c("2013", "2012", "2011")))
write_report(fit, stock, "report.html", peels = 1, advice = list(points = c(fmsy = 0.3)))

# FLa4a's own fit gives the advice of its estimates.
at_f <- function(fit) catch_options(fit, stock, fmsy = 0.3, recruitment = "geomean")$catch
theirs <- FLa4a::sca(stock, indices, fmodel = fmodel)
stopifnot(isTRUE(all.equal(at_f(theirs), at_f(sca(stock, indices, fmodel = fmodel)), 1e-3)))
stopifnot(grepl("this package's sca", refusal(retro(theirs, stock))))

# A stock or a fit that was changed since is never passed over.
heavier <- stock
stock.wt(heavier) <- 2 * stock.wt(stock)
stopifnot(grepl("in its stock.wt", refusal(catch_options(fit, heavier, fmsy = 0.3))))
discarding <- stock
discards.n(discarding)[] <- 0.3 * catch.n(stock)
landings.n(discarding)[] <- 0.7 * catch.n(stock)
stopifnot(grepl("in its discards.n", refusal(catch_options(fit, discarding, fmsy = 0.3))))
stopifnot(catch_options(fit, stock, points = FLPar(fmsy = 0.3, blim = 2e4))$fbar[1] == 0.3)
larger <- fit
larger@stock.n <- 2 * stock.n(fit)
stopifnot(grepl("no longer has the estimates", refusal(catch_options(larger, stock, fmsy = 0.3))))
stopifnot(grepl("Did you mean 'fmsy'", refusal(catch_options(fit, stock, fmys = 0.3))))

# Another package's function of the same name still gets its own objects.
attach(list(forecast = function(object, h) object * h), pos = length(search()), warn.conflicts = FALSE)
stopifnot(forecast(2, h = 3) == 6, forecast(object = 2, h = 4) == 8)

saveRDS(
  list(catch = options$catch, points = points$fbar, ssb = c(ssb(future)), rho = unname(attr(peels, "mohns_rho"))),
  "seen.rds"
)
