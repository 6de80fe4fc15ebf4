# Writes the R files in this folder: Rscript make.R
study <- data.frame(
  id = 1:4,
  dose = c(0.1, NA, -2.5, 4),
  count = c(3L, NA, 0L, 1L),
  arm = factor(c("placebo", "drug", NA, "drug"), c("placebo", "unused", "drug")),
  grade = factor(c("high", "low", "low", NA), c("low", "mid", "high"), ordered = TRUE),
  city = c("Z\u00fcrich", iconv("Li\u00e8ge", "UTF-8", "latin1"), NA, "Rome"),
  code = as.character(c(10L, 2L, NA, 2L)),
  flag = c(TRUE, FALSE, NA, TRUE),
  seen = as.Date(c("2020-01-02", NA, "1959-12-31", "2020-03-04")),
  at = as.POSIXct(c("2020-01-02 12:30:00", NA, NA, NA), tz = "America/New_York"),
  wait = as.difftime(c(1, 2.5, NA, 0), units = "weeks"),
  sorted = sort(c(4, 2, 3, 1))
)
study$long <- bit64::as.integer64(c("9007199254740993", "9007199254740992", NA, "1"))
study$sex <- haven::labelled_spss(c(1, 2, 9, 8), c(male = 1, female = 2), na_values = 9, na_range = c(7, 8), label = "Sex")
study$scaled <- scale(c(1, 1, 3, 3), scale = FALSE)
study$nested <- list(1, "a", NULL, 1:3)
study$pair <- matrix(1:8, 4)
saveRDS(tibble::as_tibble(study), "study.rds")

visits <- data.frame(id = c(7, 8), row.names = c("a", "b"))
# Other things that a workspace holds.
increment <- compiler::cmpfun(function(x) x + 1)
link <- binomial()$linkinv
bytes <- c(first = as.raw(1))
lazy <- (function(unused) function() 1)(1 + 1)
nested <- compiler::cmpfun(eval(bquote(function(x) .(increment)(x))))
weak <- rlang::new_weakref(globalenv())
save(increment, link, bytes, lazy, weak, nested, study, visits, file = "study.RData", compress = "xz")
saveRDS(1:3, "vector.rds", compress = "bzip2", version = 2)
