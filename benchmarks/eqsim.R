# Run EqSim (ices-tools-prod/msy) on a fitted stock, and write its points and CPU time.
#
#   Rscript eqsim.R STOCK.csv RESULT.csv MINFBAR MAXFBAR BLIM BTRIGGER TOP_F SEED
#
# STOCK.csv has a row for each year and age, with the fit's stock_n and harvest. All catch is
# landed. The time is that of the bootstrap and both scans.

suppressPackageStartupMessages({
  library(FLCore)
  library(msy)
})

given <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(given[1])
numbers <- setNames(as.numeric(given[-(1:2)]), c("low", "high", "blim", "btrigger", "top", "seed"))

as_quant <- function(column) {
  FLQuant(tapply(rows[[column]], list(age = rows$age, year = rows$year), sum))
}
slots <- setdiff(names(rows), c("year", "age"))
stock <- do.call(FLStock, setNames(lapply(slots, as_quant), chartr("_", ".", slots)))
range(stock)[c("minfbar", "maxfbar")] <- numbers[c("low", "high")]
units(harvest(stock)) <- "f"
landings.n(stock) <- catch.n(stock)
landings.wt(stock) <- catch.wt(stock)
landings(stock) <- catch(stock) <- quantSums(catch.n(stock) * catch.wt(stock))

set.seed(numbers[["seed"]])
used <- system.time({
  curves <- suppressWarnings(eqsr_fit(stock, nsamp = 1000))
  scans <- lapply(c(0, numbers[["btrigger"]]), function(trigger) {
    eqsim_run(
      curves,
      Fscan = seq(0, numbers[["top"]], length.out = 41), Fcv = 0.212, Fphi = 0.423,
      Blim = numbers[["blim"]], Bpa = numbers[["btrigger"]], Btrigger = trigger, verbose = FALSE
    )[c("refs_interval", "Refs")]
  })
})
plain <- scans[[1]]
result <- data.frame(
  seconds = sum(used[c("user.self", "sys.self")]),
  fmsy = plain$refs_interval$FmsyMedianL,
  fmsy_lower = plain$refs_interval$FmsylowerMedianL,
  fmsy_upper = plain$refs_interval$FmsyupperMedianL,
  fp05 = scans[[2]]$Refs["catF", "F05"],
  fp05_without_rule = plain$Refs["catF", "F05"],
  f_half_risk = plain$Refs["catF", "F50"]
)
write.csv(result, given[2], row.names = FALSE)
