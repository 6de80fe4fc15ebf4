# Seconds for one exchangeable GEE fit: Rscript gee.R PACKAGE FILE FORMULA
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[1], character.only = TRUE))
data <- read.csv(arguments[2])
formula <- as.formula(gsub("C(", "factor(", arguments[3], fixed = TRUE))
invisible(capture.output(suppressMessages(
  taken <- system.time(
    if (arguments[1] == "gee") {
      gee(formula, id, data, family = binomial, corstr = "exchangeable")
    } else {
      geeglm(formula, binomial, data, id = id, corstr = "exchangeable")
    }
  )
)))
cat(taken[["elapsed"]])
