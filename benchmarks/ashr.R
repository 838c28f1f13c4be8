# Usage: Rscript ashr.R FOLDER
# Reads raw doubles: x and sigma. Writes back: CPU seconds, the log-likelihood, then the posterior
# means, sds, lfsr, lfdr and s-values.
path <- function(name) file.path(commandArgs(trailingOnly = TRUE)[1], name)
doubles <- function(name) readBin(path(name), "double", file.size(path(name)) / 8)
suppressPackageStartupMessages(library(ashr))
x <- doubles("x")
sigma <- doubles("sigma")
invisible(ash(x[1:200], sigma[1:200]))  # Loads what ash needs, before the clock starts.
spent <- system.time(fit <- ash(x, sigma))
columns <- fit$result[c("PosteriorMean", "PosteriorSD", "lfsr", "lfdr", "svalue")]
seconds <- spent[["user.self"]] + spent[["sys.self"]]
writeBin(c(seconds, fit$loglik, unlist(columns, use.names = FALSE)), path("result"))
