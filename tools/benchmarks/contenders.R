# R at one stage, reporting as contenders.py does. Usage: STAGE FOLDER.
suppressMessages({ library(sf); library(spdep); library(spatialreg); library(LearnBayes) })
stage <- commandArgs(TRUE)[1]
setwd(commandArgs(TRUE)[2])
set.seed(0)
table <- read.csv("values.csv")
links <- read.csv("links.csv") + 1L
nb <- structure(unname(split(links$neighbor, links$focal)), class = "nb", region.id = table$code, sym = TRUE)
weights <- nb2listw(nb)
if (stage == "neighbours") areas <- st_read("areas.gpkg", quiet = TRUE)

# As in Albert's Bayesian Computation with R, chapter 7, which the paper follows.
poisson_gamma <- function() {
  data <- list(data = cbind(table$women, table$births), z0 = 0.53)
  mode <- laplace(poissgamexch, c(4, -3.5), data)
  draws <- gibbs(poissgamexch, mode$mode, 10000, 2 * sqrt(diag(mode$var)), data)$par
  alpha <- exp(draws[, 1])
  rates <- sapply(seq_len(nrow(table)), function(i) {
    rate <- rgamma(length(alpha), table$births[i] + alpha, table$women[i] + alpha / exp(draws[, 2]))
    c(mean(rate), quantile(rate, c(0.025, 0.975)))
  })
  c(colMeans(draws), mean(rates[1, ]))
}

whole_job <- function() {
  towns <- merge(st_read("areas.gpkg", quiet = TRUE), read.csv("table.csv"), by = "code")
  standard <- read.csv("standard.csv")
  women <- as.matrix(st_drop_geometry(towns)[paste0("women_", standard$age)])
  exposure <- drop(women %*% standard$rate) / (5 * sum(standard$rate))
  queen <- nb2listw(poly2nb(towns))
  towns$tfr <- towns$births / exposure
  towns$smoothed <- EBlocal(towns$births, exposure, queen$neighbours)$est
  towns$p <- localmoran_perm(towns$tfr, queen, nsim = 9999)[, "Pr(folded) Sim"]
  st_write(towns, "r.gpkg", delete_dsn = TRUE, quiet = TRUE)
  moran.mc(towns$tfr, queen, 9999)$statistic
}

work <- switch(stage,
  "neighbours" = function() sum(card(poly2nb(areas))),
  "global Moran" = function() moran.mc(table$y, weights, 9999)$statistic,
  "local Moran" = function() colMeans(localmoran_perm(table$y, weights, nsim = 9999)[, c("Ii", "Pr(folded) Sim")]),
  "local EB" = function() mean(EBlocal(table$births, table$exposure, nb)$est),
  "spatial lag" = function() coef(lagsarlm(y ~ x, table, weights, method = "Matrix"))[c(2, 3, 1)],
  "Poisson-gamma" = poisson_gamma,
  "whole job" = whole_job
)
spent <- 0
for (repetition in 1:7) {
  seconds <- system.time(answer <- work())[["elapsed"]]
  cat(sprintf('{"seconds": %f, "answer": [%s]}\n', seconds, paste(answer, collapse = ", ")))
  flush(stdout())
  if ((spent <- spent + seconds) > 15) break
}
