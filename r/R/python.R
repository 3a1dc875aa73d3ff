PROTOCOL <- 1L

# The Python modules, which are imported when the first fit needs them.
python <- function() {
  if (is.null(state$python)) state$python <- start_python()
  state$python
}

start_python <- function() {
  choice <- choose_python()
  modules <- tryCatch(
    with_variables(
      variables_for(choice),
      lapply(c(top = "pya4a", bridge = "pya4a.r.package"), reticulate::import)
    ),
    error = identity
  )
  choice <- settle(choice, modules)
  # A later attempt finds this Python running, and should still give the true reason for it.
  if (reticulate::py_available()) state$choice <- choice
  if (inherits(modules, "error")) {
    refuse_python(choice, why_it_failed(choice$python), conditionMessage(modules))
  }
  if (!identical(modules$bridge$PROTOCOL, PROTOCOL)) {
    refuse_python(choice, paste(
      "has another release of pya4a than this R package.",
      "Both must come from the same copy of the source."
    ))
  }
  modules
}

# Finish the sentence "That Python ..." for one from which pya4a could not be imported.
why_it_failed <- function(python) {
  about <- describe_python(python)
  if (reticulate::py_available()) {
    is_suitable <- !is.null(about) && about$version >= OLDEST_PYTHON
    return(if (is_suitable) "could not import pya4a." else loading_fault(about))
  }
  fault <- loading_fault(about)
  if (is.null(fault)) "could not be started by reticulate." else fault
}

# Say which Python was chosen and why, what is wrong with it, and what to do.
refuse_python <- function(choice, fault, details = NULL) {
  if (is.null(choice$python)) {
    problem <- "reticulate found no Python that it could start."
  } else {
    problem <- paste(explain_choice(choice), "That Python", fault)
  }
  text <- paste(problem, remedy(choice))
  signal_error("SetupError", paste(c(text, details), collapse = "\n"))
}

remedy <- function(choice) {
  if (choice$reason %in% HOST_REASONS) {
    return("Install pya4a in that Python, or start R on its own.")
  }
  install <- "Run install_pya4a() with the path or the git URL of pya4a's source."
  if (is_own_python(choice$python)) {
    return(paste(install, "That repairs or updates the environment. Then restart R."))
  }
  fault <- environment_fault()
  if (is.null(fault)) {
    return(paste("The environment", ENVIRONMENT, "has pya4a. To use it,", how_to_switch()))
  }
  steps <- c(install, "Then", if (is_deliberate(choice$reason)) how_to_switch() else "restart R.")
  if (dir.exists(own_folder())) steps <- c(steps, "At present the Python of", ENVIRONMENT, fault)
  paste(steps, collapse = " ")
}

# RETICULATE_PYTHON outranks every other way of choosing, so this works whatever chose the Python.
how_to_switch <- function() {
  sprintf(
    "restart R, and run Sys.setenv(RETICULATE_PYTHON = %s) before anything uses Python.",
    encodeString(own_python(), quote = '"')
  )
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
