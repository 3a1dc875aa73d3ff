# The fit is called `object`, since R would take the target `f =` for an argument named `fit`.
reference_points <- function(object, stock = NULL, ...) {
  call_verb("reference_points", object, stock, list(...))
}

catch_options <- function(object, stock = NULL, ...) {
  call_verb("catch_options", object, stock, list(...))
}

forecast <- function(object, stock = NULL, ...) {
  if (missing(object) || !is_assessed(object)) {
    return(call_masked("forecast", sys.call(), parent.frame()))
  }
  call_verb("forecast", object, stock, list(...))
}

retro <- function(object, stock = NULL, ...) {
  if (missing(object) || !inherits(object, "a4aFit")) {
    return(call_masked("retro", sys.call(), parent.frame()))
  }
  call_verb("retro", object, stock, list(...))
}

write_report <- function(object, stock = NULL, path = "report.html", ...) {
  call_verb("write_report", object, stock, list(path = normalizePath(path, mustWork = FALSE), ...))
  invisible(path)
}

is_assessed <- function(object) inherits(object, "a4aFit") || inherits(object, "FLStock")

NOT_ASSESSED <- "Give first the a4aFit that sca returned, or an FLStock with estimates."

# Other packages have these names too, such as SAM. A script's calls of theirs must still work.
call_masked <- function(name, call, caller) {
  for (place in setdiff(search(), c(".GlobalEnv", "package:pya4a"))) {
    other <- get0(name, as.environment(place), mode = "function", inherits = FALSE)
    if (!is.null(other)) {
      call[[1]] <- other
      return(eval(call, caller))
    }
  }
  signal_error("DataError", NOT_ASSESSED)
}

call_verb <- function(verb, fit, stock, settings) {
  need_fla4a()
  if (!is_assessed(fit)) signal_error("DataError", NOT_ASSESSED)
  if (!is.null(stock) && !(inherits(stock, "FLStock") && inherits(fit, "a4aFit"))) {
    signal_error("DataError", "stock goes with an a4aFit, and must be the FLStock that was fitted.")
  }
  if (length(settings) && (is.null(names(settings)) || !all(nzchar(names(settings))))) {
    signal_error("DataError", "Each further argument needs its name, as in fmsy = 0.25.")
  }
  of_sca <- attr(fit, "pya4a")
  attr(fit, "pya4a") <- NULL
  # FLa4a's own fits, and draws by MCMC, have only their estimates to go by.
  if (inherits(fit, "a4aFit") && is.null(of_sca)) {
    if (is.null(stock)) signal_error("DataError", "Give the FLStock that was fitted, as stock.")
    fit <- stock + fit
    stock <- NULL
  }
  if (is.null(stock)) stock <- list()
  arguments <- lapply(list(fit, stock, with_names_kept(settings)), packed)
  python() # This starts Python, and checks its release of pya4a.
  answered(do.call(reticulate::import("pya4a.r_advice")$call, c(verb, arguments, of_sca)))
}

# Python reads a vector without its names, and a list with them. NULL means the default.
with_names_kept <- function(value) {
  if (inherits(value, "FLPar") && length(value) == nrow(value)) {
    value <- structure(c(value), names = dimnames(value)[[1]])
  }
  if (is.list(value) && !isS4(value) && !is.data.frame(value)) {
    return(lapply(Filter(Negate(is.null), value), with_names_kept))
  }
  if (is.atomic(value) && !is.null(names(value))) as.list(value) else value
}
