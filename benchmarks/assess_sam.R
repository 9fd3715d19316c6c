# SAM on folders of ICES files, for assess_study.py.
# Usage: Rscript assess_sam.R fit|retro OUT.csv FOLDER...
#   fit:   SAM's defaults with AR(1) errors between ages in each survey; last-year SSB.
#   retro: the CPU time of five peels, with the folder's model.cfg or else the defaults.
suppressMessages(library(stockassessment))
args <- commandArgs(TRUE)
quietly <- function(x) { capture.output(y <- suppressWarnings(suppressMessages(x))); y }

read_folder <- function(folder) {
  get <- function(name) read.ices(file.path(folder, paste0(name, ".dat")))
  setup.sam.data(
    surveys = get("survey"), residual.fleets = get("cn"), prop.mature = get("mo"),
    stock.mean.weight = get("sw"), catch.mean.weight = get("cw"), dis.mean.weight = get("cw"),
    land.mean.weight = get("cw"), prop.f = get("pf"), prop.m = get("pm"),
    natural.mortality = get("nm"), land.frac = get("cn") * 0 + 1
  )
}

correlated <- function(folder) {
  data <- read_folder(folder)
  conf <- defcon(data)
  for (k in which(data$fleetTypes == 2)) {
    conf$obsCorStruct[k] <- "AR"
    pairs <- data$minAgePerFleet[k]:(data$maxAgePerFleet[k] - 1) - conf$minAge + 1
    conf$keyCorObs[k, pairs] <- k - 2
  }
  fit <- sam.fit(data, conf, defpar(data, conf), newtonsteps = 0, silent = TRUE)
  c(fit$opt$convergence == 0, tail(ssbtable(fit), 1))
}

peeled <- function(folder) {
  data <- read_folder(folder)
  file <- file.path(folder, "model.cfg")
  conf <- if (file.exists(file)) loadConf(data, file, patch = TRUE) else defcon(data)
  fit <- sam.fit(data, conf, defpar(data, conf), silent = TRUE)
  sum(system.time(retro(fit, year = 5, ncores = 1, silent = TRUE))[1:2])
}

for (folder in args[-(1:2)]) {
  run <- if (args[1] == "fit") correlated else peeled
  row <- tryCatch(quietly(run(folder)), error = function(e) rep(NA, if (args[1] == "fit") 4 else 1))
  cat(basename(folder), row, sep = ",", file = args[2], append = TRUE)
  cat("\n", file = args[2], append = TRUE)
}
