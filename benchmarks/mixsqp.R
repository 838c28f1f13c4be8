# Usage: Rscript mixsqp.R FOLDER REPEATS
# Reads raw doubles: grid, and x with sigma (Normal means) or with weights (the baseline cumulative
# hazards of lifetimes). Writes back: seconds, peak MB, the masses.
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], name)
doubles <- function(name) readBin(path(name), "double", file.size(path(name)) / 8)
suppressPackageStartupMessages(library(mixsqp))
x <- doubles("x")
grid <- doubles("grid")
if (file.exists(path("sigma"))) {
  sigma <- doubles("sigma")
  weights <- rep(1, length(x))
  column <- function(theta) exp(-0.5 * ((x - theta) / sigma)^2) / sigma
} else {
  weights <- doubles("weights")
  column <- function(theta) exp(theta) * x * exp(-exp(theta) * x)
}

best <- Inf
for (turn in seq_len(as.integer(arguments[2]))) {
  began <- Sys.time()
  L <- vapply(grid, column, x)
  fit <- suppressWarnings(mixsqp(L, weights, control = list(verbose = FALSE)))
  best <- min(best, as.numeric(Sys.time() - began, units = "secs"))
  rm(L)
}

peak <- NaN
if (file.exists("/proc/self/status")) {
  line <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
  peak <- as.numeric(gsub("[^0-9]", "", line)) * 1024 / 1e6
}
writeBin(c(best, peak, as.numeric(fit$x)), path("result"))
