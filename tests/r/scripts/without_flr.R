# The whole way to Python and back, with mgcv in the place of FLa4a's getX. It loads no FLR.
load("data.RData")
by_mgcv <- function(formula, rows) {
  options(contrasts = c("contr.sum", "contr.poly"))
  if (!grepl("s(", deparse(formula)[1], fixed = TRUE)) {
    return(model.matrix(formula, rows))
  }
  setup <- mgcv::gam(update(formula, y ~ .), data = cbind(rows, y = 1), fit = FALSE)
  structure(setup$X, dimnames = list(NULL, setup$term.names))
}
assess <- function(models, ..., fit = "assessment") {
  settings <- pya4a:::python_settings(models, NULL, list(...), parent.frame())
  control <- list(fit = fit, center = TRUE, verbose = FALSE)
  pya4a:::assess(stock, indices, settings, control, by_mgcv)
}
caught <- function(code) tryCatch(code, condition = identity)

nk <- 6
models <- list(fmodel = ~ factor(age) + s(year, k = nk), n1model = ~ factor(age))
model <- attr(attr(assess(models, starts = 2), "pars"), "stkmodel")
stopifnot(
  deparse(attr(model, "fMod")) == "~factor(age) + s(year, k = 6)",
  getOption("contrasts")[1] == "contr.treatment"
)
b <- unclass(attr(model, "coefficients"))
x <- by_mgcv(attr(model, "fMod"), expand.grid(age = 1:6, year = 1990:2013))
own <- match(paste0("fMod:", colnames(x)), dimnames(b)[[1]])
# Python's coefficients of factor(age) are the differences from the first age.
steps <- sweep(x[2:6, ], 2, x[1, ])
se <- unname(sqrt(diag(steps %*% attr(model, "vcov")[own, own, 1] %*% t(steps))))
saveRDS(list(harvest = c(exp(x %*% .subset(b, own))), se = se), "seen.rds")

stopifnot(attr(assess(models, fit = "MP"), "class") == "a4aFit")

# A smooth of the years has other knots on the index's years than on the stock's.
said <- caught(assess(c(models, qmodel = ~ factor(age) + s(year, k = 4))))
stopifnot(inherits(said, "message"), grepl("qmodel[survey]", said$message, fixed = TRUE))

for (case in list(
  list(quote(assess(list(fmodel = ~ s(agee)))), "pya4a_FormulaError", "Did you mean 'age'"),
  list(quote(assess(models, strats = 3)), "pya4a_DataError", "Did you mean 'starts'"),
  list(quote(assess(models, starts = 1.5)), "pya4a_error", "whole number"),
  list(quote(assess(models, start = mean)), "pya4a_error", "cannot use start"),
  list(quote(assess(list(fmodel = ~ factor(age) * factor(year)))), "pya4a_FitWarning", "converge")
)) {
  condition <- caught(eval(case[[1]]))
  if (!inherits(condition, case[[2]]) || !grepl(case[[3]], condition$message)) stop(condition)
}
