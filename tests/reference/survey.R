# Writes survey_sample.csv, a simulated stratified cluster sample, and survey.csv, what R's survey
# package makes of it. Run it in this folder. The stored files are from survey 4.1-1 under R 4.2.2.
suppressMessages(library(survey))

set.seed(1)
drawn <- c(2, 3, 2, 4, 3, 5, 2, 3)
units <- data.frame(stratum = rep(LETTERS[1:8], drawn), psu = sequence(drawn))
units$psus <- rep(c(4, 30, 2, 9, 12, 6, 50, 5), drawn)
units$effect <- rnorm(nrow(units), sd = 0.3) + rep(rnorm(8, sd = 0.3), drawn)
d <- units[rep(seq_len(nrow(units)), sample(6:14, nrow(units), TRUE)), ]
d$people <- 2 * ave(d$psu, d$stratum, FUN = length) + 10 * d$psus
d$w <- round(runif(nrow(d), 1, 5) * d$psus, 1)
d$x <- round(rnorm(nrow(d)) + d$effect, 2)
d$z <- rbinom(nrow(d), 1, 0.4)
d$count <- rpois(nrow(d), exp(0.6 + 0.2 * d$x - 0.2 * d$z + d$effect))
d$y <- round(1 + 0.3 * d$x + d$effect + rnorm(nrow(d)), 2)
# A subpopulation that is absent from some primary units, of which one is in a stratum of two.
d$inside <- as.integer(d$x > -1 & !(d$psu == 1 & d$stratum %in% c("A", "D", "F")))
d$effect <- NULL
write.csv(d, "survey_sample.csv", row.names = FALSE, quote = FALSE)

design <- function(...) svydesign(weights = ~w, data = d, nest = TRUE, ...)
stratified <- design(~psu, strata = ~stratum)
designs <- list(
  stratified = stratified,
  fpc = design(~psu, strata = ~stratum, fpc = ~psus),
  clusters = design(~ interaction(stratum, psu)),
  elements = design(~1, strata = ~stratum, fpc = ~people),
  weights = design(~1),
  subpopulation = subset(stratified, inside == 1)
)

exact <- glm.control(epsilon = 1e-14, maxit = 100)
figures <- function(name) {
  one <- designs[[name]]
  # R counts only the primary units that a subpopulation reaches, and Stata all that were drawn.
  df <- degf(if (name == "subpopulation") stratified else one)
  fit <- svyglm(count ~ x + z, one, family = quasipoisson(), control = exact)
  ratio <- svycontrast(fit, quote(x / z))
  mean <- predict(fit, data.frame(x = 1, z = 1), type = "response")
  values <- list(
    df = df, coef = coef(fit), se = SE(fit), p = coef(summary(fit, df.resid = df))[, 4],
    lower = confint(fit, ddf = df)[, 1], upper = confint(fit, ddf = df)[, 2],
    chi2 = regTermTest(fit, ~ x + z, df = Inf)$chisq,
    p_of_x = regTermTest(fit, ~x, df = df)$p,
    ratio = c(coef(ratio), SE(ratio)), prediction = c(coef(mean), SE(mean)),
    linear_se = SE(svyglm(y ~ x + z, one)), mean = c(coef(svymean(~y, one)), SE(svymean(~y, one)))
  )
  data.frame(design = name, figure = rep(names(values), lengths(values)), value = signif(unlist(values), 12))
}
write.csv(do.call(rbind, lapply(names(designs), figures)), "survey.csv", row.names = FALSE, quote = FALSE)
