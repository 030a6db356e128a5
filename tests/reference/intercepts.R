# Writes intercepts_sample.csv, a simulated panel, and intercepts.csv, what lme4 and ordinal make of
# it by adaptive Gauss-Hermite quadrature. Run it in this folder. The stored files are from
# lme4 1.1-31 and ordinal 2022.11-16 under R 4.2.2.
suppressMessages({library(lme4); library(ordinal)})

set.seed(1)
d <- data.frame(id = rep(1:120, sample(1:9, 120, TRUE)))
n <- nrow(d)
d$x <- round(rnorm(n), 2)
d$treated <- rbinom(120, 1, 0.5)[d$id]
d$time <- round(runif(n, 0.5, 2), 1)
d$trials <- sample(2:8, n, TRUE)
effect <- rnorm(120)[d$id]
eta <- 0.6 * d$x - 0.5 * d$treated + effect
d$yes <- rbinom(n, 1, plogis(eta))
d$sticky <- rbinom(n, 1, plogis(eta + 3 * effect))
d$successes <- rbinom(n, d$trials, plogis(eta))
d$count <- rpois(n, d$time * exp(0.5 + 0.7 * eta))
d$spread <- rnbinom(n, size = 2, mu = exp(1 + 0.7 * eta))
d$grade <- findInterval(eta + rlogis(n), c(-1.5, 0, 1))
write.csv(d, "intercepts_sample.csv", row.names = FALSE, quote = FALSE)

figures <- function(model, values, errors, llf) {
  data.frame(model, term = c(names(values), "llf"), value = c(values, llf), error = c(errors, NA))
}

# With several nodes, lme4's log-likelihood is relative to that of the saturated model.
by_glmer <- function(model, formula, family, saturated = 0, nodes = 25) {
  control <- glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9))
  fit <- glmer(formula, d, family, control, nAGQ = nodes)
  sd <- unname(getME(fit, "theta"))
  errors <- sqrt(diag(2 * solve(fit@optinfo$derivs$Hessian)))
  values <- c(fixef(fit), "id Var" = sd^2)
  names(values)[1] <- "Intercept"
  figures(model, values, c(errors[-1], 2 * sd * errors[1]), logLik(fit) + saturated)
}

# clmm's last parameter is the log of the standard deviation.
by_clmm <- function(model, link) {
  control <- clmm.control(gradTol = 1e-6, maxIter = 200)
  fit <- clmm(factor(grade) ~ x + treated + (1 | id), d, link = link, nAGQ = 25, control = control)
  variance <- VarCorr(fit)$id[1]
  values <- c(coef(fit), "id Var" = variance)
  names(values) <- sub("|", "/", names(values), fixed = TRUE)
  errors <- sqrt(diag(vcov(fit))) * c(rep(1, length(values) - 1), 2 * variance)
  figures(model, values, errors, logLik(fit))
}

found <- rbind(
  by_glmer("logit", yes ~ x + treated + (1 | id), binomial),
  by_glmer("probit", yes ~ x + treated + (1 | id), binomial("probit")),
  by_glmer("cloglog", yes ~ x + treated + (1 | id), binomial("cloglog")),
  # At this variance 25 nodes are too few.
  by_glmer("sticky", sticky ~ x + treated + (1 | id), binomial, nodes = 100),
  by_glmer("trials", cbind(successes, trials - successes) ~ x + treated + (1 | id), binomial,
           sum(dbinom(d$successes, d$trials, d$successes / d$trials, log = TRUE))),
  by_glmer("poisson", count ~ x + treated + offset(log(time)) + (1 | id), poisson,
           sum(dpois(d$count, d$count, log = TRUE))),
  by_glmer("known alpha", spread ~ x + treated + (1 | id), MASS::negative.binomial(2),
           sum(dnbinom(d$spread, size = 2, mu = d$spread, log = TRUE))),
  by_clmm("ordered logit", "logit"),
  by_clmm("ordered probit", "probit")
)
write.csv(found, "intercepts.csv", row.names = FALSE, quote = FALSE)
