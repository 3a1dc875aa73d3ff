# Fits SAM to folders of its data files. For each it prints the seconds, nlogl, and the last SSB and
# Fbar with their 95% intervals. The argument is a file with a folder on each line, and perhaps a
# configuration after a tab. With none, it takes SAM's default and gives every fleet AR(1) errors.
suppressMessages(library(stockassessment))
for (line in strsplit(readLines(commandArgs(trailingOnly = TRUE)[1]), "\t")) {
  read <- function(name) read.ices(file.path(line[1], paste0(name, ".dat")))
  data <- setup.sam.data(
    surveys = read("survey"), residual.fleets = read("cn"), prop.mature = read("mo"),
    stock.mean.weight = read("sw"), catch.mean.weight = read("cw"), dis.mean.weight = read("dw"),
    land.mean.weight = read("lw"), prop.f = read("pf"), prop.m = read("pm"),
    natural.mortality = read("nm"), land.frac = read("lf")
  )
  if (length(line) > 1) {
    conf <- loadConf(data, line[2])
  } else {
    conf <- defcon(data)
    conf$fbarRange <- c(3, 6)
    conf$obsCorStruct[] <- "AR"
    conf$keyCorObs[] <- ifelse(is.na(conf$keyCorObs), row(conf$keyCorObs) - 1, -1)
  }
  found <- tryCatch({
    invisible(capture.output(seconds <- system.time(
      fit <- suppressWarnings(sam.fit(data, conf, defpar(data, conf), silent = TRUE))
    )))
    c(sum(seconds[1:2]), fit$opt$objective, tail(ssbtable(fit), 1), tail(fbartable(fit), 1))
  }, error = function(error) rep(NaN, 8))
  cat("result", sprintf("%.10g", found), "\n")
}
