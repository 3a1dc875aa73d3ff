sca <- function(stock, indices, fmodel = NULL, qmodel = NULL, srmodel = NULL, n1model = NULL,
                vmodel = NULL, covar = NULL, wkdir = NULL, verbose = FALSE, fit = "assessment",
                center = TRUE, mcmc = NULL, ...) {
  need_fla4a()
  control <- list(
    fit = match.arg(fit, c("MP", "assessment", "MCMC")), center = center, verbose = isTRUE(verbose)
  )
  if (control$fit == "MCMC") {
    if (is.null(mcmc)) mcmc <- FLa4a::SCAMCMC()
    control$draws <- FLa4a::getN(mcmc)
    control$seed <- if (is.na(mcmc@mcseed)) sample.int(.Machine$integer.max, 1) else mcmc@mcseed
  }
  if (!is.null(wkdir)) message("pya4a does not run ADMB, so nothing is written to wkdir.")
  models <- list(
    fmodel = fmodel, qmodel = qmodel, srmodel = srmodel, n1model = n1model, vmodel = vmodel
  )
  settings <- python_settings(models, covar, list(...), parent.frame())
  result <- assess(stock, indices, settings, control, FLa4a::getX)
  result@call <- match.call()
  if (inherits(result, "a4aFitMCMC")) attr(result, "mcmc") <- mcmc
  result
}

# These are pya4a's own arguments that hold formulas, and those whose values may have names.
FORMULA_SETTINGS <- c(
  "process", "catch_multiplier", "correlation", "q_power", "variance_power", "biology"
)
NAMED_SETTINGS <- c(
  "sd", "total_catch_sd", "correlation", "q_power", "variance_power", "biology", "fixed"
)

# Gather the arguments of Python's sca.
python_settings <- function(models, covar, others, caller) {
  if (length(others) && (is.null(names(others)) || !all(nzchar(names(others))))) {
    signal_error("DataError", "Each of pya4a's own arguments needs its name, as in starts = 10.")
  }
  scope <- list(
    data = c(DATA_VARIABLES, names(covar)), caller = caller,
    variables = as.list(others[["variables"]])
  )
  others[["variables"]] <- NULL
  # Python reads a vector without its names, and a list with them.
  for (name in intersect(NAMED_SETTINGS, names(others))) {
    if (!is.null(names(others[[name]]))) others[[name]] <- as.list(others[[name]])
  }
  formulas <- intersect(FORMULA_SETTINGS, names(others))
  models <- Filter(Negate(is.null), c(models, others[formulas]))
  others[formulas] <- NULL
  texts <- Map(formula_text, models, names(models), MoreArgs = list(scope = scope))
  c(texts, Filter(length, c(list(covar = covar), others)))
}

# Fit in Python. `get_x` builds a design matrix as FLa4a's predict() will.
assess <- function(stock, indices, settings, control, get_x) {
  modules <- python()
  now <- function() proc.time()[["elapsed"]]
  times <- now()
  arguments <- lapply(list(stock, indices, settings, control), packed)
  job <- modules$bridge$Job(reticulate::py_get_attr(modules$top, "sample"))
  times[2] <- now()
  requests <- answered(do.call(job$fit, arguments))
  times[3] <- now()
  designs <- Filter(Negate(is.null), lapply(requests, remembered_design, get_x))
  result <- answered(job$result(packed(designs)))
  # The advice and the retrospective repeat the fit from these.
  if (control$fit != "MCMC") attr(result, "pya4a") <- arguments[1:3]
  times[4] <- now()
  attr(result, "clock")[] <- c(diff(times), times[4] - times[1])
  result
}

MOST_DESIGNS <- 100L

# A script tends to use the same submodels many times, and mgcv is slow to set one up.
remembered_design <- function(request, get_x) {
  used <- request$variables
  key <- paste(c(deparse(request$formula), names(used), lapply(used, range)), collapse = " ")
  if (!key %in% names(state$designs)) {
    state$designs <- utils::tail(as.list(state$designs), MOST_DESIGNS - 1L)
    state$designs[key] <- list(design(request, get_x))
  }
  state$designs[[key]]
}

# Return the design, or NULL if R cannot build it.
design <- function(request, get_x) {
  if (identical(request$formula[[2]], 1)) {
    return(matrix(1, prod(lengths(request$variables)), dimnames = list(NULL, "(Intercept)")))
  }
  contrasts <- options("contrasts") # getX() does not put them back after an error.
  on.exit(options(contrasts))
  rows <- expand.grid(request$variables, KEEP.OUT.ATTRS = FALSE)
  x <- tryCatch(suppressWarnings(get_x(request$formula, rows)), error = function(error) NULL)
  if (is.matrix(x) && !is.null(colnames(x))) {
    matrix(as.double(x), nrow(x), dimnames = list(NULL, colnames(x)))
  }
}
