\name{install_pya4a}
\alias{install_pya4a}
\title{Install the Python package}
\description{
  Installs, updates or repairs pya4a in the virtual environment \code{r-pya4a}.
}
\usage{
install_pya4a(source, python = NULL, mcmc = TRUE)
}
\arguments{
  \item{source}{The folder that holds pya4a's \file{pyproject.toml}, a wheel of pya4a, or the URL of
    its git repository. A bare name is refused, since pya4a is not on PyPI.}
  \item{python}{The Python to make the environment from. Of several, the first that is suitable is
    used. By default an environment that works keeps its Python. For a new one, the search covers
    \env{PATH}, the Pythons that reticulate lists, pyenv and conda.}
  \item{mcmc}{Whether to install what \code{fit = "MCMC"} needs too.}
}
\details{
  A suitable Python is 3.11 or later, and is one that the installed reticulate can load. Python 3.12
  needs reticulate 1.33, and Python 3.13 needs reticulate 1.40.

  An environment that is half made or broken, or that was not made from \code{python}, is replaced.
  If the new one fails, the old one is put back. Otherwise the old one is deleted if this function
  marked it as its own and you have put no files at its top level. Any other is kept under a new
  name, which a message gives. A file, a link or a folder that is not an environment is never
  replaced.
}
\section{Which Python the fits use}{
  A Python that is already running comes first. Next is one that you named with
  \env{RETICULATE_PYTHON}, \env{RETICULATE_PYTHON_ENV}, or \code{reticulate::use_python()} and its
  relatives. Then comes \code{r-pya4a}, if it has pya4a. Last is whatever reticulate finds, such as
  a \file{.venv} in the working folder.
}
\value{The path of the environment's Python, invisibly.}
\examples{
\dontrun{
install_pya4a("~/pya4a")

# On a computer with no suitable Python:
install_pya4a("~/pya4a", python = reticulate::install_python("3.11:latest"))
}
}
