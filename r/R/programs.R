# Pythons as programs outside R: what one is, whether reticulate can load it, and how to run it.

OLDEST_PYTHON <- "3.11"

# The first release of reticulate that loads each version of Python, by reticulate's release notes.
FIRST_RETICULATE <- c("3.12" = "1.33", "3.13" = "1.40")

# Return the facts that inst/python/describe.py prints, or NULL if the program does not run.
describe_python <- function(python) {
  # The program may be a launcher, such as pyenv's, and only the real file leads to its libraries.
  real <- output_of(python, c("-c", "import sys; print(sys.executable)"))
  script <- system.file("python", "describe.py", package = "pya4a", mustWork = TRUE)
  lines <- output_of(utils::tail(real, 1), script)
  facts <- list()
  for (name in c("version", "base", "has_library", "has_venv", "has_pya4a")) {
    label <- paste0(name, ": ")
    line <- lines[startsWith(lines, label)]
    if (length(line) != 1) {
      return(NULL)
    }
    value <- substring(line, nchar(label) + 1)
    facts[[name]] <- if (startsWith(name, "has_")) value == "True" else value
  }
  facts$version <- numeric_version(facts$version)
  facts
}

# Finish the sentence "That Python ...", or return NULL if pya4a can run in it under reticulate.
loading_fault <- function(about) {
  if (is.null(about)) {
    return("is missing, or does not run as Python 3.")
  }
  if (about$version < OLDEST_PYTHON) {
    return(paste0("is version ", about$version, ", and pya4a needs ", OLDEST_PYTHON, " or later."))
  }
  installed <- utils::packageVersion("reticulate")
  needed <- utils::tail(FIRST_RETICULATE[about$version >= names(FIRST_RETICULATE)], 1)
  if (length(needed) && installed < needed) {
    return(paste0(
      "is version ", about$version, ", which reticulate ", installed, " cannot load. ",
      "It needs at least reticulate ", needed, ', which install.packages("reticulate") provides. ',
      "This reticulate needs Python ", OLDEST_PYTHON, " instead."
    ))
  }
  if (!about$has_library) {
    return(paste0("has no shared library, libpython", about$version, ", for reticulate to load."))
  }
  NULL
}

# Run a Python in view of the user, and stop if it fails.
run <- function(python, arguments) {
  if (call_python(python, arguments) != 0) {
    command <- paste(c(python, arguments), collapse = " ")
    signal_error("SetupError", paste("This command failed:", command))
  }
}

succeeds <- function(python, arguments) {
  isTRUE(or_null(call_python(python, arguments, stdout = FALSE, stderr = FALSE)) == 0)
}

# Return the lines that a Python prints, which are none if it cannot be run.
output_of <- function(python, arguments) {
  lines <- with_variables(
    c(PYTHONIOENCODING = "utf-8"),
    as.character(or_null(call_python(python, arguments, stdout = TRUE, stderr = FALSE)))
  )
  Encoding(lines) <- "UTF-8"
  lines
}

call_python <- function(python, arguments, ...) {
  python <- path.expand(python)
  # R puts the system's libraries first, where Python may find the libpython of another build.
  variables <- character()
  usual <- Sys.getenv("LD_LIBRARY_PATH")
  if (nzchar(usual) && file.exists(python)) {
    own <- file.path(dirname(dirname(normalizePath(python))), "lib")
    variables["LD_LIBRARY_PATH"] <- paste0(own, ":", usual)
  }
  with_variables(variables, system2(python, shQuote(arguments), ...))
}

# Evaluate `code` with these environment variables, and then put them back. NA unsets a variable.
with_variables <- function(variables, code) {
  before <- vapply(names(variables), Sys.getenv, "", unset = NA)
  on.exit(set_variables(before))
  set_variables(variables)
  code
}

set_variables <- function(variables) {
  for (name in names(variables)) {
    if (is.na(variables[[name]])) {
      Sys.unsetenv(name)
    } else {
      do.call(Sys.setenv, as.list(variables[name]))
    }
  }
}

# Return the value of `code`, or NULL if it fails. This is for searches, where failing is normal.
or_null <- function(code) tryCatch(suppressWarnings(code), error = function(error) NULL)

# Return a function that reticulate 1.28 lacks, or NULL if the installed release lacks it too.
newer_function <- function(name) {
  if (name %in% getNamespaceExports("reticulate")) getExportedValue("reticulate", name)
}

is_same_path <- function(a, b) {
  normalizePath(a, mustWork = FALSE) == normalizePath(b, mustWork = FALSE)
}
