# EqSim's three runs for benchmarks/management.py, each on a grid around pya4a's point.
suppressMessages({library(FLCore); library(msy)})
given <- commandArgs(TRUE)
stock <- readRDS(given[1])
value <- setNames(as.numeric(given[-1]), c("blim", "bpa", "top", "fp05", "flim"))
landings.n(stock) <- catch.n(stock)
landings.wt(stock) <- discards.wt(stock) <- catch.wt(stock)
discards.n(stock) <- catch.n(stock) * 0
landings(stock) <- catch(stock) <- computeCatch(stock)
recent <- dims(stock)$maxyear - c(4, 0)
set.seed(1)
run <- function(curves, scan, ...) {
  eqsim_run(
    curves, Fscan = scan, Blim = value["blim"], Bpa = value["bpa"], bio.years = recent,
    sel.years = recent, verbose = FALSE, ...
  )
}
crossing <- function(result, level) {
  risk <- subset(result$pProfile, variable == "Blim")
  approx(risk$value, risk$Ftarget, level)$y
}
# EqSim's own range needs a finer grid than these runs have, so it is found below.
assignInNamespace("eqsim_range", function(sim, ...) sim, "msy")
around <- seq(0.85, 1.15, length.out = 5)
seconds <- system.time({
  curves <- eqsr_fit(stock, nsamp = 1000, models = c("Ricker", "Segreg", "Bevholt"))
  plain <- run(curves, seq(0, value["top"], length.out = 25), Fcv = 0.212, Fphi = 0.423)
  with_rule <- run(curves, value["fp05"] * around, Fcv = 0.212, Fphi = 0.423, Btrigger = value["bpa"])
  at_blim <- function(ab, ssb) log(ab$a * pmin(ssb, value["blim"]))
  broken <- run(eqsr_fit(stock, nsamp = 1000, models = "at_blim"), value["flim"] * around)
})[["user.self"]]
landings <- subset(plain$rbp, variable == "Landings")
smooth <- spline(landings$Ftarget, landings$p50, n = 5000)
ends <- range(smooth$x[smooth$y >= 0.95 * max(smooth$y)])
found <- c(
  fmsy_uncapped = smooth$x[which.max(smooth$y)], fmsy_upper_uncapped = ends[2],
  fp05 = crossing(with_rule, 0.05), flim = crossing(broken, 0.5), seconds = seconds
)
cat("\n", paste(names(found), found, collapse = "\n"), "\n", sep = "")
