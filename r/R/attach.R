# What this R process has loaded or computed already.
state <- new.env(parent = emptyenv())

NO_FLA4A <- paste(
  "pya4a returns the classes of FLa4a, which is not installed. Install it with",
  'install.packages("FLa4a", repos = c("https://flrproject.org/R", getOption("repos"))).'
)

has_fla4a <- function() requireNamespace("FLa4a", quietly = TRUE)

need_fla4a <- function() if (!has_fla4a()) stop(NO_FLA4A, call. = FALSE)

# FLa4a is not under Depends, so that this package can be installed and checked without it.
.onAttach <- function(libname, pkgname) {
  if (has_fla4a()) attach_behind("FLa4a", pkgname) else packageStartupMessage(NO_FLA4A)
}

# Attach a package and those that it depends on, so that `front` masks them all.
attach_behind <- function(package, front) {
  if (paste0("package:", package) %in% search()) {
    return(invisible())
  }
  listed <- utils::packageDescription(package, fields = "Depends")
  needed <- trimws(sub("\\(.*", "", strsplit(as.character(listed), ",")[[1]]))
  for (each in setdiff(needed, c("R", NA))) attach_behind(each, front)
  attachNamespace(package, pos = match(paste0("package:", front), search()) + 1L)
}
