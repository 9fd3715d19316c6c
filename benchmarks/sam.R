# Fit one folder of ICES files with SAM, from its model.cfg, and print the CPU times and the answer.
#
#   Rscript sam.R FOLDER [residuals]
#
# The time is that of sam.fit() alone, standard errors included, and then that of residuals().

suppressPackageStartupMessages(library(stockassessment))
given <- commandArgs(trailingOnly = TRUE)
setwd(given[1])

each <- function(stem) {
  tables <- lapply(sort(Sys.glob(paste0(stem, c(".dat", "_*.dat")))), read.ices)
  if (length(tables) == 1) tables[[1]] else tables
}
data <- setup.sam.data(
  surveys = read.ices("survey.dat"), residual.fleets = each("cn"), catch.mean.weight = each("cw"),
  prop.mature = each("mo"), stock.mean.weight = each("sw"), dis.mean.weight = each("dw"),
  land.mean.weight = each("lw"), prop.f = each("pf"), prop.m = each("pm"),
  natural.mortality = each("nm"), land.frac = each("lf")
)
settings <- loadConf(data, "model.cfg", patch = TRUE)
start <- defpar(data, settings)

seconds <- function(work) sum(system.time(capture.output(work))[c("user.self", "sys.self")])
fitting <- seconds(fit <- sam.fit(data, settings, start, silent = TRUE))
testing <- if (length(given) > 1) seconds(residuals(fit)) else NaN
cat("\n", sprintf("%.17g", c(fitting, testing, fit$opt$objective)), "\n")
