# Make a small seeded trial, and record what estimatr gives on it. From this folder:
#     Rscript write_estimatr.R
library(estimatr)
set.seed(2026)

n <- 96
t <- data.frame(x1 = round(rnorm(n), 3), x2 = round(rexp(n), 3), w = sample(1:5, n, TRUE))
t$pair <- rep(1:48, each = 2)
t$block <- rep(1:4, c(12, 18, 30, 36))
t$cluster <- rep(1:24, each = 4)
t$cluster_pair <- (t$cluster + 1) %/% 2
t$d <- sample(rep(0:1, c(60, 36)))
t$d_pair <- c(replicate(48, sample(0:1)))
t$d_block <- unlist(Map(function(k, m) sample(rep(0:1, c(k - m, m))), c(12, 18, 30, 36), c(6, 6, 20, 9)))
t$d_cluster <- c(replicate(12, sample(0:1)))[t$cluster]
t$took <- as.integer(runif(n) < 0.15 + 0.6 * t$d)
# Skewed noise, and an effect that varies with the covariates.
untreated <- t$x1 + t$block / 2 + rnorm(24)[t$cluster] + rexp(n) * (1 + t$x2)
for (d in c("d", "d_pair", "d_block", "d_cluster")) {
  t[[sub("d", "y", d)]] <- round(untreated + t[[d]] * (1 + t$x1 + t$x2), 3)
}

fits <- list(
  plain = difference_in_means(y ~ d, t),
  blocked = difference_in_means(y_block ~ d_block, t, blocks = block),
  paired = difference_in_means(y_pair ~ d_pair, t, blocks = pair),
  clustered = difference_in_means(y_cluster ~ d_cluster, t, clusters = cluster),
  paired_clusters = difference_in_means(y_cluster ~ d_cluster, t, blocks = cluster_pair, clusters = cluster),
  weighted = difference_in_means(y ~ d, t, weights = w),
  lin = lm_lin(y ~ d, ~ x1 + x2, t),
  hc2 = lm_robust(y ~ d + x1 + x2, t, se_type = "HC2"),
  iv = iv_robust(y ~ took | d, t),
  iv_covariates = iv_robust(y ~ took + x1 + x2 | d + x1 + x2, t)
)
rows <- lapply(fits, function(fit) {
  found <- tidy(fit)
  found[found$term != "(Intercept)", c("estimate", "std.error", "df", "p.value", "conf.low", "conf.high")][1, ]
})
write.csv(t, "estimatr_trial.csv", row.names = FALSE)
version <- as.character(packageVersion("estimatr"))
write.csv(cbind(case = names(fits), do.call(rbind, rows), version), "estimatr_results.csv", row.names = FALSE)
