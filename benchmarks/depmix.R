# Times one fit of depmixS4, with its default random start and tolerance.
# Usage: Rscript depmix.R DATA.csv FORMULA STATES
suppressPackageStartupMessages(library(depmixS4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
set.seed(1)
began <- proc.time()[["elapsed"]]
model <- depmix(as.formula(arguments[2]), data, nstates = as.integer(arguments[3]))
invisible(capture.output(fitted <- fit(model, verbose = FALSE)))
cat(proc.time()[["elapsed"]] - began, format(as.numeric(logLik(fitted)), digits = 12), "\n")
