\name{scas}
\alias{scas}
\alias{sca.sa}
\alias{sep.sa}
\title{Fit several models, or fit one within a management procedure}
\description{
  These do what FLa4a's functions of the same names do, but with this package's \code{\link{sca}}.
}
\usage{
scas(stocks, indicess, fmodel = NULL, qmodel = NULL, srmodel = NULL,
     n1model = NULL, vmodel = NULL, combination.all = FALSE, workers = 1, ...)

sca.sa(...)

sep.sa(...)
}
\arguments{
  \item{stocks}{An \code{FLStocks}.}
  \item{indicess}{A list with an \code{FLIndices} for each stock.}
  \item{fmodel, qmodel, srmodel, n1model, vmodel}{Lists with the argument of \code{sca} for each
    fit. A list that runs out gives its first item to the remaining fits.}
  \item{combination.all}{Whether to fit every combination of the lists' items.}
  \item{workers}{It has no effect. The fits run in turn, since starting R and Python on a worker
    takes longer than many fits.}
  \item{\dots}{For \code{scas}, other arguments of \code{sca}. For the others, the arguments of
    FLa4a's function.}
}
\value{
  \code{scas} returns an \code{a4aFitSAs}, an \code{a4aFits} or an \code{a4aFitMCMCs}. The others
  return a list of the assessed stock and the tracking.
}
