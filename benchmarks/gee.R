# What a user of R waits for: read a CSV file, fit an exchangeable GEE, and print its table.
# The last line is the seconds of the fit alone.
#   Rscript gee.R PACKAGE FILE FORMULA CLUSTER
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[1], character.only = TRUE))
data <- read.csv(arguments[2])
data$id <- data[[arguments[4]]]
formula <- as.formula(gsub("C(", "factor(", arguments[3], fixed = TRUE))
taken <- system.time(gcFirst = FALSE, {
  fit <- if (arguments[1] == "gee") {
    gee(formula, id, data, family = binomial, corstr = "exchangeable")
  } else {
    geeglm(formula, binomial, data, id = id, corstr = "exchangeable")
  }
})
print(coef(summary(fit)))
cat(taken[["elapsed"]], "\n")
