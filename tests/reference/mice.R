# Writes mice_imputations.csv, imputations of a simulated sample, and mice.csv, what R's mice makes
# of them. Run it in this folder. The stored files are from mice 3.15.0 and mitml 0.4-4 under R 4.2.2.
suppressMessages(library(mice))

set.seed(1)
n <- 60
d <- data.frame(x = round(rnorm(n), 2), z = round(rnorm(n), 2))
d$count <- rpois(n, exp(0.7 + 0.3 * d$x - 0.15 * d$z))
d$y <- round(1 + 0.5 * d$x + rnorm(n), 2)
d$x[runif(n) < 0.35] <- NA
d$z[runif(n) < 0.2] <- NA
imputed <- mice(d, m = 6, printFlag = FALSE)
long <- complete(imputed, "long")
write.csv(data.frame(imputation = long$.imp, long[names(d)]), "mice_imputations.csv", row.names = FALSE, quote = FALSE)

figures <- function(name, fits, smaller = NULL) {
  pooled <- pool(fits)
  table <- summary(pooled, conf.int = TRUE)
  values <- list(
    estimate = table$estimate, std_err = table$std.error, df = table$df, p_value = table$p.value,
    lower = table[["2.5 %"]], upper = table[["97.5 %"]], fmi = pooled$pooled$fmi
  )
  if (!is.null(smaller)) {
    # F, its two degrees of freedom and its p-value, with the sample's size and for a large sample.
    values$d1 <- D1(fits, smaller)$result[1:4]
    values$d1_large <- mitml::testModels(fits$analyses, smaller$analyses, method = "D1")$test[1:4]
  }
  data.frame(model = name, figure = rep(names(values), lengths(values)), value = signif(unlist(values), 12))
}

exact <- glm.control(epsilon = 1e-14, maxit = 100)
counts <- with(imputed, glm(count ~ x + z, poisson, control = exact))
write.csv(rbind(
  figures("poisson", counts, with(imputed, glm(count ~ 1, poisson))),
  figures("linear", with(imputed, lm(y ~ x + z)))
), "mice.csv", row.names = FALSE, quote = FALSE)
