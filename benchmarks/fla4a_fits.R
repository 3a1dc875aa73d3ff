# Fits models with FLa4a, and prints each one's nlogl, largest gradient, nopar and last SSB.
# The argument is an R file with one call of `model()` on each line.
suppressMessages(library(FLa4a))
model <- function(workspace, ...) {
  load(workspace)
  found <- tryCatch({
    fit <- suppressWarnings(suppressMessages(sca(stock, indices, ...)))
    c(fitSumm(fit)[c("nlogl", "maxgrad", "nopar"), 1], tail(c(ssb(stock + fit)), 1))
  }, error = function(error) rep(NA, 4))
  cat("result", sprintf("%.10g", as.numeric(found)), "\n")
}
source(commandArgs(trailingOnly = TRUE)[1])
