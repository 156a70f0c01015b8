# Usage: Rscript study.R FILE MODEL FORMULA
# Reads the pooled file, fits one model, and prints its estimates and times as JSON.
suppressMessages({
  library(survival)
  library(lme4)
})
invisible(Sys.setlocale("LC_COLLATE", "C"))
arguments <- commandArgs(trailingOnly = TRUE)
formula <- as.formula(arguments[3])
reading <- system.time(rows <- read.csv(arguments[1]))[["elapsed"]]
fitting <- system.time({
  fit <- switch(arguments[2],
    glm = glm(formula, binomial, rows),
    glmer = glmer(formula, rows, binomial, nAGQ = 15),
    coxph = coxph(formula, rows)
  )
  table <- coef(summary(fit))
})[["elapsed"]]
errors <- table[, if (arguments[2] == "coxph") "se(coef)" else "Std. Error"]
cat(jsonlite::toJSON(
  list(reading = reading, fitting = fitting, estimates = as.list(table[, 1]), errors = as.list(errors)),
  auto_unbox = TRUE, digits = NA
))
