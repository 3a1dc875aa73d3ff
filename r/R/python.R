PROTOCOL <- 1L
ENVIRONMENT <- "r-pya4a"

HOW_TO_INSTALL <- paste(
  "Run install_pya4a() with the path or the git URL of pya4a's source, or set RETICULATE_PYTHON",
  "to a Python that has pya4a. Then restart R."
)

# The Python modules, which are imported when the first fit needs them.
python <- function() {
  if (is.null(state$python)) state$python <- start_python()
  state$python
}

start_python <- function() {
  is_chosen <- nzchar(Sys.getenv("RETICULATE_PYTHON")) || reticulate::py_available()
  if (!is_chosen && reticulate::virtualenv_exists(ENVIRONMENT)) {
    reticulate::use_virtualenv(ENVIRONMENT, required = FALSE)
  }
  modules <- tryCatch(
    lapply(c(top = "pya4a", bridge = "pya4a.r.package"), reticulate::import),
    error = function(error) {
      found <- if (reticulate::py_available()) reticulate::py_config()$python else "Python"
      signal_error("SetupError", paste0(
        found, " could not import pya4a. ", HOW_TO_INSTALL, "\n", conditionMessage(error)
      ))
    }
  )
  if (modules$bridge$PROTOCOL != PROTOCOL) {
    signal_error("SetupError", paste(
      "The R and Python packages of pya4a are of different releases.", HOW_TO_INSTALL
    ))
  }
  modules
}

install_pya4a <- function(source, python = Sys.which(c("python3", "python")), mcmc = TRUE) {
  requirement <- pip_requirement(source, if (mcmc) "[bayes]" else "")
  folder <- file.path(path.expand(reticulate::virtualenv_root()), ENVIRONMENT)
  if (!reticulate::virtualenv_exists(ENVIRONMENT)) {
    run(recent_python(python), c("-m", "venv", folder))
  }
  installed <- reticulate::virtualenv_python(ENVIRONMENT)
  run(installed, c("-m", "pip", "install", "--upgrade", requirement))
  message("pya4a is installed in ", folder, ".")
  if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    message("Unset RETICULATE_PYTHON and restart R to use it.")
  } else if (reticulate::py_available()) {
    message("Restart R to use it.")
  }
  invisible(installed)
}

# A bare name is refused, since pip would fetch whatever someone has published under it.
pip_requirement <- function(source, extras) {
  if (is.character(source) && length(source) == 1 && !is.na(source)) {
    is_folder <- file.exists(file.path(source, "pyproject.toml"))
    if (is_folder || (file.exists(source) && grepl("\\.(whl|tar\\.gz)$", source))) {
      return(paste0(normalizePath(source), extras))
    }
    if (grepl("^(git\\+)?(https|ssh|file)://", source)) {
      url <- sub("^file:///", "file://localhost/", sub("^git\\+", "", source)) # pip needs a host.
      return(paste0("pya4a", extras, " @ git+", url))
    }
  }
  signal_error("SetupError", paste(
    "source must be the folder that holds pya4a's pyproject.toml, a wheel of pya4a, or the URL of",
    "its git repository."
  ))
}

recent_python <- function(candidates) {
  test <- shQuote(c("-c", "import sys; sys.exit(sys.version_info < (3, 11))"))
  for (each in candidates[nzchar(candidates)]) {
    if (suppressWarnings(system2(each, test, stdout = FALSE, stderr = FALSE)) == 0) {
      return(Sys.which(each))
    }
  }
  signal_error("SetupError", "pya4a needs Python 3.11 or later. Give its path as python=.")
}

run <- function(program, arguments) {
  # R puts the system's libraries first, where Python may find the libpython of another build.
  variables <- character()
  if (nzchar(usual <- Sys.getenv("LD_LIBRARY_PATH")) && .Platform$OS.type == "unix") {
    own <- file.path(dirname(dirname(normalizePath(program))), "lib")
    variables <- paste0("LD_LIBRARY_PATH=", shQuote(paste0(own, ":", usual)))
  }
  if (system2(program, shQuote(arguments), env = variables) != 0) {
    command <- paste(c(program, arguments), collapse = " ")
    signal_error("SetupError", paste("This command failed:", command))
  }
}

# Serialise an object for Python, without the environments of any formulas in it.
packed <- function(object) serialize(object, NULL, version = 2, refhook = function(x) "skipped")

# Return the value in an answer from Python, and raise its messages, warnings and error in R.
answered <- function(bytes) {
  answer <- unserialize(bytes)
  for (text in answer$messages) message(text)
  for (each in answer$warnings) {
    warning(warningCondition(each[2], class = paste0("pya4a_", c(each[1], "warning"))))
  }
  if (!is.null(answer$error)) signal_error(answer$error[1], answer$error[2])
  answer$value
}

signal_error <- function(kind, text) {
  stop(errorCondition(text, class = paste0("pya4a_", c(kind, "error"))))
}
