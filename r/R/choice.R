# Which Python the fits use. One that the user chose on purpose comes first, then the environment
# that install_pya4a() makes, and last whatever reticulate finds.
#
# A choice is a list of `python`, which is NULL while it is not known, and `reason`. The reasons are
# those that reticulate gives as `forced` in its configuration, RUNNING, INSTALLED,
# MANAGED_VARIABLE, and "default" where the choice is left to reticulate.

RUNNING <- "already running"
INSTALLED <- "made by install_pya4a"
HOST_REASONS <- c("the current process", "PYTHON_SESSION_INITIALIZED") # R runs inside a Python.
NAMING_VARIABLES <- c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV")
MANAGED_VARIABLE <- "RETICULATE_USE_MANAGED_VENV"

ENVIRONMENT <- "r-pya4a"

own_python <- function() reticulate::virtualenv_python(ENVIRONMENT)

own_folder <- function() dirname(dirname(own_python()))

# This compares folders, since the Pythons of many environments are links to the same file.
is_own_python <- function(python) {
  !is.null(python) && is_same_path(dirname(dirname(python)), own_folder())
}

# Finish the sentence "The Python of r-pya4a ...", or return NULL if it is ready for fits.
environment_fault <- function() {
  about <- describe_python(own_python())
  fault <- loading_fault(about)
  if (is.null(fault) && !about$has_pya4a) "does not have pya4a." else fault
}

choose_python <- function() {
  if (!is.null(state$choice)) {
    return(state$choice)
  }
  if (reticulate::py_available()) {
    return(list(python = reticulate::py_config()$python, reason = RUNNING))
  }
  for (name in NAMING_VARIABLES) {
    if (nzchar(Sys.getenv(name))) {
      return(list(python = named_python(name), reason = name))
    }
  }
  if (is.null(environment_fault())) {
    return(deliberate_or_own())
  }
  list(python = NULL, reason = if (wants_managed_python()) MANAGED_VARIABLE else "default")
}

# Tell whether the user has asked for a Python that reticulate downloads and manages.
wants_managed_python <- function() {
  is_asked <- tolower(Sys.getenv(MANAGED_VARIABLE)) %in% c("yes", "true", "1")
  is_asked && !is.null(newer_function("py_require"))
}

named_python <- function(variable) {
  value <- Sys.getenv(variable)
  if (value == "managed") {
    return(NULL)
  }
  is_environment <- variable == "RETICULATE_PYTHON_ENV" && reticulate::virtualenv_exists(value)
  if (is_environment) reticulate::virtualenv_python(value) else value
}

# Only reticulate knows whether use_python() was called, so ask what it would start. The fallback
# ends its search before it comes to the steps that install something.
deliberate_or_own <- function() {
  variables <- c(search_variables(), RETICULATE_PYTHON_FALLBACK = own_python())
  config <- with_variables(variables, or_null(reticulate::py_discover_config()))
  if (is_deliberate(config$forced)) {
    return(list(python = config$python, reason = config$forced))
  }
  if (is.null(config) && wants_managed_python()) {
    return(list(python = NULL, reason = MANAGED_VARIABLE))
  }
  list(python = own_python(), reason = INSTALLED)
}

# The wording for a call of use_python() differs between releases of reticulate.
is_deliberate <- function(reason) {
  calls <- c("use_python function", "use_python() function")
  isTRUE(reason %in% c(RUNNING, HOST_REASONS, NAMING_VARIABLES, MANAGED_VARIABLE, calls))
}

# The environment variables under which reticulate starts the chosen Python.
variables_for <- function(choice) {
  variables <- search_variables()
  if (choice$reason == INSTALLED) variables["RETICULATE_PYTHON"] <- choice$python
  variables
}

# Left with no choice, reticulate downloads a Python, which would not have pya4a. These variables
# make it search the computer instead, unless packages were requested with py_require().
search_variables <- function() {
  variables <- c(RETICULATE_MINICONDA_ENABLED = "FALSE")
  py_require <- newer_function("py_require")
  requested <- if (!is.null(py_require)) setdiff(py_require()$packages, "numpy")
  if (!length(requested) && !nzchar(Sys.getenv(MANAGED_VARIABLE))) {
    variables[MANAGED_VARIABLE] <- "no"
  }
  # reticulate takes an empty variable for the name of a missing file.
  for (name in NAMING_VARIABLES) {
    if (!nzchar(Sys.getenv(name))) variables[name] <- NA
  }
  variables
}

# Complete a choice with what reticulate did. `outcome` is the modules, or the error in importing.
settle <- function(choice, outcome) {
  if (reticulate::py_available()) {
    config <- reticulate::py_config()
  } else if (is.null(choice$python)) {
    config <- with_variables(search_variables(), or_null(reticulate::py_discover_config("pya4a")))
  } else {
    return(choice)
  }
  if (is.null(config)) {
    # When a Python fails under reticulate's inspection, only the error tells which one it was.
    text <- conditionMessage(outcome)
    parts <- regmatches(text, regexec("occurred running (.+?): ", text, perl = TRUE))[[1]]
    if (length(parts)) choice$python <- parts[2]
    return(choice)
  }
  if (isTRUE(config$forced %in% HOST_REASONS)) {
    return(list(python = config$python, reason = config$forced))
  }
  # reticulate may go on to another Python if the named one does not run. The fault is in the first.
  is_passed_over <- choice$reason %in% NAMING_VARIABLES && !identical(config$forced, choice$reason)
  if (is.null(choice$python) || !is_passed_over) choice$python <- config$python
  if (choice$reason == "default" && !is.null(config$forced)) choice$reason <- config$forced
  choice
}

explain_choice <- function(choice) {
  python <- if (is.null(choice$python)) "reticulate's own Python" else choice$python
  paste0("The chosen Python is ", python, ", because ", reason_in_words(choice), ".")
}

reason_in_words <- function(choice) {
  reason <- choice$reason
  if (reason %in% c(NAMING_VARIABLES, MANAGED_VARIABLE, "RETICULATE_PYTHON_FALLBACK")) {
    paste(reason, "is set")
  } else if (reason == RUNNING) {
    "it was already running when pya4a needed it"
  } else if (reason %in% HOST_REASONS) {
    "R was started from it"
  } else if (startsWith(reason, "use_python")) {
    "use_python(), use_virtualenv() or use_condaenv() asked for it"
  } else if (is_own_python(choice$python)) {
    paste("it is in the environment", ENVIRONMENT)
  } else if (reason == "VIRTUAL_ENV") {
    "VIRTUAL_ENV names its environment"
  } else if (reason == "Poetry") {
    "the working folder is in a Poetry project"
  } else if (reason == "Pipfile") {
    "the working folder is in a project with a Pipfile"
  } else if (grepl("working directory", reason, fixed = TRUE)) {
    "its environment is in the working folder"
  } else if (reason %in% c("default", "PATH")) {
    "no other was named, and reticulate's search found it"
  } else {
    paste("reticulate chose it by", reason)
  }
}
