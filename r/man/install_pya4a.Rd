\name{install_pya4a}
\alias{install_pya4a}
\title{Install the Python package}
\description{
  Installs or updates pya4a in the virtual environment \code{r-pya4a}. Fits use that environment
  unless \code{RETICULATE_PYTHON} is set, or reticulate has been given another Python.
}
\usage{
install_pya4a(source, python = Sys.which(c("python3", "python")), mcmc = TRUE)
}
\arguments{
  \item{source}{The folder that holds pya4a's \file{pyproject.toml}, a wheel of pya4a, or the URL of
    its git repository. A bare name is refused, since pya4a is not on PyPI.}
  \item{python}{The Python to make the environment from. Of several, the first that is 3.11 or later
    is used.}
  \item{mcmc}{Whether to install what \code{fit = "MCMC"} needs too.}
}
\value{The path of the environment's Python, invisibly.}
\examples{
\dontrun{
install_pya4a("~/pya4a")
}
}
