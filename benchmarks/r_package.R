# Twenty fits of North Sea plaice: four models of F, each with five last years.
# The argument is the package to attach, FLa4a or pya4a. It prints each fit's nlogl.
suppressMessages(library(commandArgs(trailingOnly = TRUE)[1], character.only = TRUE))
data(ple4)
data(ple4.indices)

for (end in 2017:2013) {
  stock <- window(ple4, end = end)
  indices <- FLIndices(lapply(ple4.indices, function(index) {
    window(index, end = min(end, range(index)["maxyear"]))
  }))
  fmodels <- list(
    defaultFmod(stock),
    ~ factor(age) + factor(year),
    ~ s(age, k = 5) + s(year, k = 20),
    ~ s(age, k = 5) + s(year, k = 20) + te(age, year, k = c(4, 8))
  )
  for (fmodel in fmodels) {
    fit <- suppressWarnings(suppressMessages(sca(stock, indices, fmodel = fmodel)))
    cat(sprintf("%.4f\n", fitSumm(fit)["nlogl", 1]))
  }
}
