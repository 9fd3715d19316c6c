# Fit CSV stock folders with FLa4a's sca(), and write each fit's CPU time and answer.
#
#   Rscript fla4a.R JOBS.csv RESULTS.csv
#
# JOBS.csv has a row a fit: `folder`, `fit` (MP or assessment) and a column a submodel. An empty
# cell asks for FLa4a's default; a per-fleet submodel has its formulas joined by ";".
# The time is that of sca() alone, its ADMB child included.

suppressPackageStartupMessages(library(FLa4a))

as_quant <- function(rows, column, ages) {
  years <- seq(min(rows$year), max(rows$year))
  cells <- matrix(NA_real_, length(ages), length(years))
  if (column %in% names(rows)) {
    cells[cbind(match(rows$age, ages), match(rows$year, years))] <- rows[[column]]
  }
  FLQuant(cells, dimnames = list(age = ages, year = years))
}

integers_in <- function(text) as.integer(regmatches(text, gregexpr("[0-9]+", text))[[1]])

read_stock <- function(folder) {
  rows <- read.csv(file.path(folder, "stock.csv"))
  settings <- readLines(file.path(folder, "stock.toml"))
  ages <- seq(min(rows$age), max(rows$age))
  slots <- c("catch_n", "catch_wt", "stock_wt", "m", "mat", "harvest_spwn", "m_spwn")
  quants <- lapply(slots, as_quant, rows = rows, ages = ages)
  stock <- do.call(FLStock, setNames(quants, chartr("_", ".", slots)))
  range(stock)[c("minfbar", "maxfbar")] <- integers_in(grep("^fbar", settings, value = TRUE))
  range(stock)["plusgroup"] <- if (any(grepl("^plusgroup *= *true", settings))) max(ages) else NA
  units(harvest(stock)) <- "f"
  stock
}

as_index <- function(rows) {
  kind <- if (is.null(rows$kind)) "numbers" else rows$kind[1]
  if (kind == "ssb") stop("FLa4a has no SSB index: ", rows$index[1])
  span <- range(unlist(lapply(unique(rows$age), integers_in)))
  if (kind == "biomass") rows$age <- "all"
  ages <- if (kind == "biomass") "all" else seq(span[1], span[2])
  build <- if (kind == "biomass") FLIndexBiomass else FLIndex
  index <- build(index = as_quant(rows, "value", ages))
  index.var(index) <- as_quant(rows, "variance", ages)
  range(index)[c("min", "max", "startf", "endf")] <- c(span, rep(rows$timing[1], 2))
  index
}

read_indices <- function(folder) {
  rows <- read.csv(file.path(folder, "indices.csv"), colClasses = c(age = "character"))
  FLIndices(lapply(split(rows, factor(rows$index, unique(rows$index))), as_index))
}

submodels_of <- function(job) {
  texts <- unlist(job[grep("model$", names(job))])
  texts <- texts[nzchar(texts)]
  Map(function(name, text) {
    formulas <- lapply(strsplit(text, ";", fixed = TRUE)[[1]], as.formula, env = globalenv())
    if (name %in% c("qmodel", "vmodel")) formulas else formulas[[1]]
  }, names(texts), texts)
}

run_job <- function(job) {
  stock <- read_stock(job$folder)
  indices <- read_indices(job$folder)
  arguments <- c(list(quote(stock), quote(indices), fit = job$fit), submodels_of(job))
  used <- system.time(fit <- suppressMessages(do.call(sca, arguments)))
  data.frame(
    seconds = sum(used[c("user.self", "sys.self", "user.child", "sys.child")]),
    nll = fitSumm(fit)["nlogl", 1],
    n_params = fitSumm(fit)["nopar", 1],
    ssb = paste(c(ssb(stock + fit)), collapse = ";")
  )
}

if (sys.nframe() == 0) {
  paths <- commandArgs(trailingOnly = TRUE)
  jobs <- read.csv(paths[1], colClasses = "character")
  results <- lapply(seq_len(nrow(jobs)), function(row) run_job(jobs[row, ]))
  write.csv(do.call(rbind, results), paths[2], row.names = FALSE)
}
