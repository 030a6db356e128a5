# Writes flexmix.csv: two-class fits to data sets that statsmodels ships. Run it in this folder as
#   Rscript flexmix.R "$(python -c 'import statsmodels.datasets as d; print(d.__path__[0])')"
# The stored file is from flexmix 2.3-18 under R 4.2.2.
suppressMessages(library(flexmix))

dataset <- function(name, ...) {
  read.csv(file.path(commandArgs(TRUE)[1], name, paste0(name, ".csv")), ...)
}
visits <- dataset("randhie")[seq(1, 20190, by = 10), ]
voters <- dataset("anes96", sep = "\t", quote = "'")

best_of_20 <- function(formula, data, ...) {
  set.seed(1)
  control <- list(tolerance = 1e-15, iter.max = 5000, minprior = 0)
  stepFlexmix(formula, data = data, k = 2, nrep = 20, verbose = FALSE, control = control, ...)
}

# The estimates under mixreg's names, with the larger class first.
lines_of <- function(case, fit, common = character()) {
  by_size <- order(colSums(posterior(fit)), decreasing = TRUE)
  own <- parameters(fit)[, by_size]
  rownames(own) <- sub("^coef\\.", "", sub("(Intercept)", "Intercept", rownames(own), fixed = TRUE))
  if ("sigma" %in% rownames(own)) {
    own <- rbind(own[rownames(own) != "sigma", ], scale = own["sigma", ]^2)
  }
  logits <- parameters(fit, which = "concomitant")
  if (identical(rownames(logits), "prior")) logits <- rbind(Intercept = log(logits[1, ]))
  membership <- setNames(logits[, by_size[2]] - logits[, by_size[1]], gsub("[()]", "", rownames(logits)))
  terms <- setdiff(rownames(own), common)
  values <- c(
    setNames(own[terms, 1], paste0("c1.", terms)),
    setNames(own[terms, 2], paste0("c2.", terms)),
    setNames(own[common, 1], sprintf("common.%s", common)),
    setNames(membership, paste0("member2.", names(membership))),
    llf = as.numeric(logLik(fit)), n_params = fit@df
  )
  data.frame(case = case, name = names(values), value = signif(values, 12))
}

counts <- FLXMRglm(family = "poisson")
lines <- rbind(
  lines_of("engel", best_of_20(foodexp ~ income, dataset("engel"))),
  lines_of("grunfeld", best_of_20(invest ~ value + capital | firm, dataset("grunfeld"))),
  lines_of("randhie", best_of_20(mdvis ~ lncoins + disea, visits, model = counts)),
  lines_of("randhie-concomitant", best_of_20(
    mdvis ~ lncoins, visits, model = counts, concomitant = FLXPmultinom(~ disea + physlm)
  )),
  lines_of("randhie-common", common = "disea", best_of_20(
    mdvis ~ lncoins, visits, model = FLXMRglmfix(fixed = ~ disea, family = "poisson")
  )),
  lines_of("anes96", best_of_20(
    cbind(TVnews, 7 - TVnews) ~ age + educ, voters, model = FLXMRglm(family = "binomial")
  ))
)
write.csv(lines, "flexmix.csv", row.names = FALSE, quote = FALSE)
