suppressMessages(library(pya4a))
load("data.RData")
models <- list(fmodel = ~ factor(age) + s(year, k = 6), n1model = ~ factor(age))
best <- do.call(sca, c(list(stock, indices), models))
control <- SCAMCMC(mcmc = 4000, mcsave = 10, mcseed = 1)
fit <- do.call(sca, c(list(stock, indices, fit = "MCMC", mcmc = control), models))
stopifnot(
  is(fit, "a4aFitMCMC"), validObject(fit, complete = TRUE), identical(fit@mcmc, control),
  dim(as.mcmc(fit)) == c(400, fitSumm(best)["nopar", ]), dim(index(fit)$survey)[6] == 400,
  dim(harvest(burnin(fit, 100)))[6] == 300, fitSumm(fit)["accrate", ] > 0.5,
  all.equal(c(predict(fit)$stkmodel$harvest), c(harvest(fit)), tolerance = 1e-6),
  all.equal(c(predict(fit)$stkmodel$rec), c(stock.n(fit)[1]), tolerance = 1e-6)
)
saveRDS(c(ssb(stock + fit)), "seen.rds")
