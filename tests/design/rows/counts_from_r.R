# Prints the numbers in test_counts_against_r.py. Run it from the root.
# R 4.2.2, with geepack 1.3.9, MASS 7.3-58.2 and sandwich 3.0-2.
suppressMessages({library(geepack); library(MASS); library(sandwich)})
options(digits = 10, width = 200)
tight <- glm.control(epsilon = 1e-14, maxit = 200)
exact <- geese.control(epsilon = 1e-12, maxit = 200)
show <- function(title, ...) { cat("\n#", title, "\n"); for (x in list(...)) cat(signif(x, 9), sep = ", ", fill = TRUE) }
show_glm <- function(title, fit, cluster, ...)
  show(title, coef(fit), sqrt(diag(vcovCL(fit, cluster, type = "HC0", cadjust = FALSE))), summary(fit, dispersion = NULL)$dispersion, ...)
show_geese <- function(title, fit) show(title, fit$beta, sqrt(diag(fit$vbeta)), fit$alpha, sqrt(diag(fit$valpha)), fit$gamma)

epilepsy <- read.csv("sample_data/epilepsy.csv")
seizures <- seizures ~ progabide + age + offset(log(baseline))
show_glm("k = 0.5", glm(seizures, negative.binomial(2), epilepsy, control = tight), epilepsy$patient)
estimated <- glm.nb(seizures, epilepsy, control = glm.control(epsilon = 1e-12, maxit = 200))
show_glm("k estimated", estimated, epilepsy$patient, 1 / estimated$theta)
weighted <- glm.nb(seizures, epilepsy, weights = age / mean(age), control = glm.control(epsilon = 1e-12, maxit = 200))
show("k weighted", coef(weighted), 1 / weighted$theta)

pigs <- read.csv("sample_data/pigs.csv")
show_glm("inverse Gaussian", glm(weight ~ week + copper, inverse.gaussian("log"), pigs, control = tight), pigs$pig)

six <- read.csv("sample_data/six_cities.csv")
show_geese("risk ratios", geese(wheeze ~ age + smoke, id = child, data = six, family = poisson, corstr = "exchangeable", control = exact))
show_geese("scale fixed at 1", geese(wheeze ~ age + smoke, id = child, data = six, family = binomial, corstr = "exchangeable",
                                     scale.fix = TRUE, gm = 1, control = exact))
show_geese("scale fixed at its start", geese(seizures ~ progabide + log(baseline), id = patient, data = epilepsy, family = poisson, corstr = "exchangeable",
                                             scale.fix = TRUE, control = exact))

attitudes <- read.csv("sample_data/attitudes.csv")
totals <- aggregate(cbind(yes = allow, no = 1 - allow) ~ year + gender + district, attitudes, sum)
show_geese("cbind", geeglm(cbind(yes, no) ~ I(year - 1983) + gender, binomial, totals, id = district, control = exact)$geese)
show_geese("expanded", geese(allow ~ I(year - 1983) + gender, id = district, data = attitudes[order(attitudes$district), ],
                             family = binomial, corstr = "exchangeable", control = exact))
