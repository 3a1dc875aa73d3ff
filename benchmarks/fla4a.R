# Times one sca() call of FLa4a, and prints the fastest of its repeats in seconds.
# Arguments: a workspace with `stock` and `indices`, the repeats, then NAME=FORMULA pairs.
suppressMessages(library(FLa4a))
arguments <- commandArgs(trailingOnly = TRUE)
load(arguments[1])
pairs <- arguments[-(1:2)]
formulas <- split(lapply(sub("^[^=]*=", "", pairs), as.formula), sub("=.*", "", pairs))
for (name in intersect(names(formulas), c("fmodel", "srmodel", "n1model"))) {
  formulas[[name]] <- formulas[[name]][[1]]
}
if (exists("covar") && any(names(covar) %in% unlist(lapply(unlist(formulas), all.vars)))) {
  formulas$covar <- covar
}
seconds <- replicate(as.integer(arguments[2]), system.time(
  suppressWarnings(suppressMessages(do.call(sca, c(list(stock, indices), formulas))))
)[["elapsed"]])
cat(min(seconds))
