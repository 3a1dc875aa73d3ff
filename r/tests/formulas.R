# The values of a script's variables go into the formulas. This needs neither FLR nor Python.
text_of <- function(model, covar = NULL, ...) {
  pya4a:::python_settings(list(fmodel = model), covar, list(...), parent.frame())$fmodel
}
same <- function(found, expected) if (!identical(found, expected)) stop(found, " is not ", expected)
refusal <- function(code) tryCatch(code, pya4a_error = conditionMessage)

nk <- 20L
sizes <- list(year = 30, m = 2)
limits <- c(minyear = 1990, maxyear = 2017)
age <- m <- temp <- 99
cv <- 0.3
trend <- ~ s(year, k = nk)
period <- factor(c("b", "a", "b"), levels = c("b", "a"))

same(text_of(~ s(year, k = nk) + age + m - 1), "~s(year, k = 20) + age + m - 1")
same(text_of(~ s(year, k = sizes$year / 2)), "~s(year, k = 15)")
same(text_of(~ I(year > limits["maxyear"] - 3)), "~I(year > 2014)")
same(text_of(~ te(age, year, k = c(sizes$m, nk))), "~te(age, year, k = c(2, 20))")
same(text_of(~ (age + year)^sizes$m), "~(age + year)^2")
same(text_of(~ I((1 - nk)^age)), "~I((-19)^age)")
same(text_of(~ breakpts(year, seq(1990, 2000, 5))), "~breakpts(year, seq(1990, 2000, 5))")
same(text_of(~ bevholt(CV = cv, a = trend)), "~bevholt(CV = 0.3, a = ~s(year, k = 20))")
same(text_of(~ geomean(a = ~ 1 + s(year, k = nk))), "~geomean(a = ~1 + s(year, k = 20))")
same(text_of(~period), '~factor(c("b", "a", "b"), levels = c("b", "a"))')
same(text_of(~ s(temp, k = nk), covar = list(temp = 1)), "~s(temp, k = 20)")
same(text_of(~ s(year, k = nk), variables = list(nk = 5)), "~s(year, k = 5)")
m <- 4
same(text_of(~ s(m, k = m)), "~s(m, k = 4)")
same(text_of(~ s(agee)), "~s(agee)")
same(text_of(list(a = ~1, b = ~ s(age, k = nk))), list(a = "~1", b = "~s(age, k = 20)"))

# A value keeps all its digits.
third <- 1 / 3
stopifnot(str2lang(text_of(~ I(age > third)))[[2]][[2]][[3]] == third)

# A function's own variable comes before the script's.
same((function(nk) text_of(~ s(year, k = nk)))(7), "~s(year, k = 7)")
elsewhere <- ~ s(year, k = only_here)
same((function(only_here) text_of(elsewhere))(8), "~s(year, k = 8)")

stopifnot(
  grepl("fmodel: absent$year cannot be", refusal(text_of(~ s(year, k = absent$year))), fixed = TRUE),
  grepl("Give a table in covar", refusal(text_of(~ s(diag(nk))))),
  grepl("must be a formula", refusal(text_of(3)))
)
