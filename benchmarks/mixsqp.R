# Usage: Rscript mixsqp.R FOLDER REPEATS
# Reads x, sigma and grid as raw doubles, and writes back: seconds, peak MB, the masses.
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], name)
doubles <- function(name) readBin(path(name), "double", file.size(path(name)) / 8)
suppressPackageStartupMessages(library(mixsqp))
x <- doubles("x")
sigma <- doubles("sigma")
grid <- doubles("grid")

best <- Inf
for (turn in seq_len(as.integer(arguments[2]))) {
  began <- Sys.time()
  L <- vapply(grid, function(theta) exp(-0.5 * ((x - theta) / sigma)^2) / sigma, x)
  fit <- suppressWarnings(mixsqp(L, control = list(verbose = FALSE)))
  best <- min(best, as.numeric(Sys.time() - began, units = "secs"))
  rm(L)
}

peak <- NaN
if (file.exists("/proc/self/status")) {
  line <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
  peak <- as.numeric(gsub("[^0-9]", "", line)) * 1024 / 1e6
}
writeBin(c(best, peak, as.numeric(fit$x)), path("result"))
