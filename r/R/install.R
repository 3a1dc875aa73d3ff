# This file in an environment shows that install_pya4a() made it, and so may delete it.
MARKER <- "made-by-pya4a"

# What Python and pip put at the top of a virtual environment.
ENVIRONMENT_PARTS <- c(
  "pyvenv.cfg", ".gitignore", "bin", "etc", "include", "lib", "lib64", "share",
  "Include", "Lib", "Scripts"
)

IMPORT_PYA4A <- c("-P", "-c", "import pya4a.r.package") # -P leaves out the working folder.

install_pya4a <- function(source, python = NULL, mcmc = TRUE) {
  requirement <- pip_requirement(source, if (mcmc) "[bayes]" else "")
  base <- if (!is.null(python)) given_python(python)
  is_updated <- can_keep_environment(base) && update_environment(requirement)
  if (!is_updated) {
    if (is.null(base)) base <- find_python()
    make_environment(base, requirement)
  }
  message("pya4a is installed in ", own_folder(), ".")
  choice <- choose_python()
  if (is_deliberate(choice$reason) && !is_own_python(choice$python)) {
    message(explain_choice(choice), " ", remedy(choice))
  } else if (reticulate::py_available()) {
    message("Restart R to use it.")
  }
  invisible(own_python())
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

# Return the first of the user's Pythons that can make the environment.
given_python <- function(python) {
  if (!is.character(python) || anyNA(python) || !any(nzchar(python))) {
    signal_error("SetupError", "python must be the path of a Python, or NULL to search for one.")
  }
  search <- first_suitable(python)
  if (is.null(search$base)) refuse_candidates(search$faults, "Leave out python= to search for one.")
  search$base
}

find_python <- function() {
  places <- list(pythons_on_path, reticulates_pythons, other_pythons)
  # These settings tell reticulate which Python the user wants for new environments.
  starter <- c(
    Sys.getenv("RETICULATE_VIRTUALENV_STARTER"), getOption("reticulate.virtualenv.starter")
  )
  if (any(nzchar(starter))) places <- list(reticulates_pythons, pythons_on_path, other_pythons)
  faults <- character()
  for (place in places) {
    search <- first_suitable(place())
    if (!is.null(search$base)) {
      return(search$base)
    }
    faults <- union(faults, search$faults)
  }
  refuse_candidates(faults, "Give the path of one as python=.")
}

pythons_on_path <- function() Sys.which(c("python3", "python"))

# From release 1.31, reticulate lists the Pythons of pyenv and of the usual installers.
reticulates_pythons <- function() {
  virtualenv_starter <- newer_function("virtualenv_starter")
  if (!is.null(virtualenv_starter)) or_null(virtualenv_starter(all = TRUE)$path)
}

# These are the places that any release of reticulate knows, and Pythons with a version in the name.
other_pythons <- function() {
  pyenv <- Sys.getenv("PYENV_ROOT", "~/.pyenv") # reticulate::install_python() installs here.
  folders <- strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]]
  c(
    Sys.getenv("RETICULATE_PYTHON"),
    Sys.glob(file.path(pyenv, "versions", "*", "bin", "python3")),
    list.files(folders, "^python3(\\.[0-9]+)?$", full.names = TRUE),
    if (.Platform$OS.type == "windows") or_null(reticulate::py_versions_windows()$executable_path),
    or_null(reticulate::conda_list()$python)
  )
}

# Return `base`, the first Python that can make the environment, or else the `faults` of them all.
first_suitable <- function(candidates) {
  faults <- character()
  for (each in unique(candidates[nzchar(candidates)])) {
    about <- describe_python(each)
    fault <- loading_fault(about)
    if (is.null(fault) && !about$has_venv) {
      fault <- "cannot make environments. On Debian and Ubuntu, it needs the package python3-venv."
    }
    if (is.null(fault)) {
      return(list(base = about$base))
    }
    faults <- c(faults, paste(each, fault))
  }
  list(faults = faults)
}

refuse_candidates <- function(faults, advice) {
  download <- sprintf('reticulate::install_python("%s:latest")', OLDEST_PYTHON)
  signal_error("SetupError", paste(collapse = "\n", c(
    paste("There is no suitable Python for pya4a.", advice),
    paste0("To have reticulate download one, give python = ", download, "."),
    faults
  )))
}

# Tell whether the environment works, and was made from `base` if the user asked for one.
can_keep_environment <- function(base) {
  about <- describe_python(own_python())
  reticulate::virtualenv_exists(ENVIRONMENT) &&
    is.null(loading_fault(about)) &&
    (is.null(base) || is_same_path(base, about$base)) &&
    succeeds(own_python(), c("-m", "pip", "--version"))
}

# Install in the existing environment, and tell whether pya4a can then be imported.
update_environment <- function(requirement) {
  pip_install(c("--upgrade", requirement))
  # pip keeps what it has if a wheel or a repository has other code under the same version number.
  pip_install(c("--force-reinstall", "--no-deps", requirement))
  succeeds(own_python(), IMPORT_PYA4A)
}

pip_install <- function(arguments) run(own_python(), c("-m", "pip", "install", arguments))

# Make a new environment. An old one is moved aside, and comes back if the new one fails.
make_environment <- function(base, requirement) {
  folder <- own_folder()
  old <- move_aside(folder)
  is_made <- FALSE
  is_complete <- FALSE
  on.exit(if (!is_complete) {
    if (is_made) unlink(folder, recursive = TRUE, expand = FALSE)
    if (!is.null(old)) file.rename(old, folder)
  })
  is_made <- dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  if (!is_made) {
    signal_error("SetupError", paste(folder, "cannot be made. Set WORKON_HOME to another folder."))
  }
  writeLines("install_pya4a() made this folder, and may replace it.", file.path(folder, MARKER))
  message("Making the environment ", ENVIRONMENT, " from ", base, ".")
  run(base, c("-m", "venv", folder))
  pip_install(requirement)
  run(own_python(), IMPORT_PYA4A)
  is_complete <- TRUE
  if (!is.null(old)) discard(old)
}

# Rename an environment, and return its new name, or NULL if there is none. Refuse anything else.
move_aside <- function(folder) {
  target <- Sys.readlink(folder)
  is_link <- !is.na(target) && nzchar(target)
  if (!is_link && !file.exists(folder)) {
    return(NULL)
  }
  is_environment <- file.exists(file.path(folder, "pyvenv.cfg")) || has_only_known_parts(folder)
  if (is_link || !dir.exists(folder) || !is_environment) {
    signal_error("SetupError", paste(
      folder, "is in the way of a new environment. install_pya4a() did not make it, and has not",
      "replaced it. Move it elsewhere, and try again."
    ))
  }
  old <- tempfile(paste0(ENVIRONMENT, "-old-"), tmpdir = dirname(folder))
  if (!suppressWarnings(file.rename(folder, old))) {
    signal_error("SetupError", paste(
      folder, "must be replaced, but cannot be moved. Close every R and Python that uses it, check",
      "that you may write there, and try again."
    ))
  }
  old
}

contents <- function(folder) list.files(folder, all.files = TRUE, no.. = TRUE)

has_only_known_parts <- function(folder) all(contents(folder) %in% c(ENVIRONMENT_PARTS, MARKER))

# Delete an old environment only if it is empty, or is ours with no files of the user's beside it.
discard <- function(old) {
  is_ours <- file.exists(file.path(old, MARKER)) && has_only_known_parts(old)
  if (is_ours || !length(contents(old))) {
    unlink(old, recursive = TRUE, expand = FALSE)
  } else {
    message("The old environment is kept as ", old, ". Delete it if you need nothing from it.")
  }
}
