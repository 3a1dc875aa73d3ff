# What pip is asked for, and which fits scas() makes. This needs neither FLR nor Python.
requirement <- function(source) {
  tryCatch(pya4a:::pip_requirement(source, "[bayes]"), pya4a_SetupError = function(error) "refused")
}
dir.create(folder <- tempfile())
stopifnot(requirement("pya4a") == "refused", requirement(folder) == "refused")
file.create(file.path(folder, "pyproject.toml"))
stopifnot(
  requirement(folder) == paste0(normalizePath(folder), "[bayes]"),
  requirement("https://example.org/a.git") == "pya4a[bayes] @ git+https://example.org/a.git",
  requirement("git+ssh://example.org/a.git@v1") == "pya4a[bayes] @ git+ssh://example.org/a.git@v1"
)

stopifnot(
  pya4a:::combinations(c(1, 3, 2), FALSE) == cbind(1, 1:3, c(1, 2, 1)),
  pya4a:::combinations(c(2, 2), TRUE) == cbind(c(1, 2, 1, 2), c(1, 1, 2, 2))
)
