\name{catch_options}
\alias{catch_options}
\alias{reference_points}
\alias{forecast}
\alias{retro}
\alias{write_report}
\title{Advice, a Retrospective Analysis and a Report from a Fit}
\description{
  These call pya4a's functions of the same names on the fit that \code{\link{sca}} returned.
}
\usage{
reference_points(object, stock = NULL, ...)
catch_options(object, stock = NULL, ...)
forecast(object, stock = NULL, ...)
retro(object, stock = NULL, ...)
write_report(object, stock = NULL, path = "report.html", ...)
}
\arguments{
  \item{object}{The \code{a4aFit} that \code{sca} returned. The first three functions also take a fit
    by FLa4a itself, or an \code{FLStock} with estimates. They then use its estimates alone, with no
    draws and no fitted stock-recruit curve.}
  \item{stock}{The \code{FLStock} that was fitted, with or without the fit added to it. A fit by
    this package keeps its data, so the stock is only checked against them.}
  \item{path}{The report to write: HTML, or a Word file if its name ends in \code{.docx}.}
  \item{...}{Any arguments of the function in Python, by name. A dict is a named list or vector.}
}
\details{
  Other packages have a \code{forecast} or a \code{retro} too. A call on any other kind of object
  goes to the next attached package that has the function.
}
\value{
  \code{reference_points} and \code{catch_options} give a data frame. Its attribute \code{notes}
  says what was assumed, and \code{inputs} has the means by age. With \code{points},
  \code{catch_options} also has the attribute \code{assumptions}.

  \code{forecast} gives an \code{FLStock}.

  \code{retro} gives an \code{FLStocks} of the full fit and each peel that converged, named by their
  last years. Its attributes are \code{mohns_rho} and \code{relative_errors}.

  \code{write_report} gives the name of the file, invisibly.
}
\examples{
if (requireNamespace("FLa4a", quietly = TRUE) && reticulate::py_module_available("pya4a")) {
  data(ple4, ple4.index, package = "FLCore")
  fit <- sca(ple4, ple4.index, fmodel = ~ s(age, k = 4) + s(year, k = 20))
  catch_options(fit, ple4, points = c(fmsy = 0.21, btrigger = 565000), recruitment_years = 10)
}
}
