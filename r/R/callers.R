# FLa4a's other functions that fit a model. Its own versions would call its own sca().

scas <- function(stocks, indicess, fmodel = NULL, qmodel = NULL, srmodel = NULL, n1model = NULL,
                 vmodel = NULL, combination.all = FALSE, workers = 1, ...) {
  need_fla4a()
  if (!is.list(stocks) || !is.list(indicess) || length(stocks) != length(indicess)) {
    signal_error("DataError", "scas() needs an FLStocks, and a list of as many FLIndices.")
  }
  # A default is that of each stock, as in FLa4a. The order is that of its combinations.
  choices <- list(
    stock = stocks, indices = indicess,
    fmodel = or_else(fmodel, lapply(stocks, FLa4a::defaultFmod)),
    qmodel = or_else(qmodel, lapply(indicess, FLa4a::defaultQmod)),
    n1model = or_else(n1model, lapply(stocks, FLa4a::defaultN1mod)),
    vmodel = or_else(vmodel, Map(FLa4a::defaultVmod, stocks, indicess)),
    srmodel = or_else(srmodel, lapply(stocks, FLa4a::defaultSRmod))
  )
  for (name in names(choices)[!vapply(choices, is.list, NA)]) {
    signal_error("DataError", paste("In scas(),", name, "must be a list with an item for each fit."))
  }
  places <- combinations(vapply(choices, length, 1L), combination.all)
  others <- list(...)
  caller <- parent.frame()
  fits <- lapply(seq_len(nrow(places)), function(row) {
    chosen <- Map(function(each, place) each[[place]], choices, places[row, ])
    fit <- do.call(sca, c(chosen, others), envir = caller)
    fit@call <- as.call(c(quote(sca), quote(stock), quote(indices), chosen[-(1:2)]))
    fit
  })
  names(fits) <- paste0("fit", seq_along(fits))
  all_are <- function(kind) all(vapply(fits, inherits, NA, kind))
  if (all_are("a4aFitMCMC")) {
    FLa4a::a4aFitMCMCs(fits)
  } else if (all_are("a4aFitSA")) {
    FLa4a::a4aFitSAs(fits)
  } else {
    FLa4a::a4aFits(fits)
  }
}

or_else <- function(given, default) if (is.null(given)) default else given

# A row for each fit, with its place in each list. A list that runs out gives its first item.
combinations <- function(sizes, crossed) {
  if (crossed) {
    return(as.matrix(expand.grid(lapply(sizes, seq_len))))
  }
  outer(seq_len(max(sizes)), sizes, function(row, size) ifelse(row > size, 1L, row))
}

sca.sa <- function(...) with_our_sca("sca.sa")(...)

sep.sa <- function(...) with_our_sca("sep.sa")(...)

# Return a copy of one of FLa4a's functions that finds our sca(). FLa4a itself does not change.
with_our_sca <- function(name) {
  need_fla4a()
  copy <- getExportedValue("FLa4a", name)
  environment(copy) <- list2env(list(sca = sca), parent = environment(copy))
  copy
}
