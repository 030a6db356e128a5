# Simulate censored data, and store the one-class fits of survreg, AER's tobit, glm and coxph.
# Run in this folder: Rscript censored.R
suppressMessages(library(AER))
set.seed(1)
n <- 200
d <- data.frame(x = round(rnorm(n), 3), g = sample(c("a", "b", "c"), n, TRUE))
life <- exp(1 + 0.5 * d$x - 0.4 * (d$g == "b")) * rweibull(n, 1.5)
end <- runif(n, 0.5, 7)
d$time <- ceiling(100 * pmin(life, end)) / 100
d$event <- as.integer(life <= end)
d$entry <- floor(100 * d$time * pmax(runif(n, -1, 0.9), 0)) / 100
d$latent <- round(rnorm(n, 400 + 900 * d$x, 800))
d$cap <- sample(c(1000, 1500, Inf), n, TRUE)
write.csv(d, "censored_sample.csv", row.names = FALSE)

# The scale is given as it is, with the delta method's error.
rows_of <- function(name, fit) {
  estimate <- c(coef(fit), scale = fit$scale)[seq_len(nrow(vcov(fit)))]
  error <- sqrt(diag(vcov(fit))) * ifelse(names(estimate) == "scale", estimate, 1)
  data.frame(fit = name, term = names(estimate), estimate, error, llf = as.numeric(logLik(fit)))
}
fits <- list()
for (dist in c("exponential", "weibull", "lognormal", "loglogistic"))
  fits[[dist]] <- survreg(Surv(time, event) ~ x + g, d, dist = dist)
fits$left <- tobit(latent ~ x + g, data = d)
fits$both <- tobit(latent ~ x + g, left = 0, right = 1500, data = d)
fits$by_row <- survreg(
  Surv(ifelse(latent <= 0, NA, pmin(latent, cap)), ifelse(latent >= cap, NA, pmax(latent, 0)),
       type = "interval2") ~ x + g, d, dist = "gaussian")
fits$cox <- coxph(Surv(time, event) ~ x + g, d)
fits$cox_late <- coxph(Surv(entry, time, event) ~ x + g, d)
table <- do.call(rbind, Map(rows_of, names(fits), fits))

# Piecewise-constant hazards are a Poisson regression on the parts of each follow-up.
for (name in c("piecewise", "piecewise_late")) {
  d$from <- d$entry * (name == "piecewise_late")
  s <- survSplit(Surv(from, time, event) ~ x + g, d, cut = c(1, 2.5), episode = "baseline_")
  fit <- glm(event ~ x + g + factor(baseline_) + offset(log(time - from)), poisson, s,
             control = list(epsilon = 1e-12))
  own <- rows_of(name, fit)
  own$llf <- own$llf - sum(s$event * log(s$time - s$from))
  table <- rbind(table, own)
}
write.csv(table, "censored.csv", row.names = FALSE)

curves <- list(plain = survfit(Surv(time, event) ~ 1, d), late = survfit(Surv(entry, time, event) ~ 1, d))
times <- c(0.5, 1, 2, 3, 4)
write.csv(data.frame(time = times, sapply(curves, function(one) summary(one, times)$surv)),
          "censored_kaplan_meier.csv", row.names = FALSE)
