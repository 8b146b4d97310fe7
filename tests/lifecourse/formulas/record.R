# Records R's design matrices for formulas.txt. Run in this folder: Rscript record.R
library(splines)
icuSetCollate(locale = "en_US")
set.seed(1)
n <- 28
pick <- function(values) sample(rep_len(values, n))
d <- data.frame(
  y = round(rexp(n), 3) + 1, x = round(rnorm(n), 3), z = round(rnorm(n), 3), age = round(runif(n, 20, 80), 1),
  sex = pick(0:1), k = pick(0:3), l = pick(c(TRUE, FALSE)), g = pick(c("c", "B", "a")),
  f = factor(pick(c("low", "mid", "high")), c("mid", "low", "high")),
  o = ordered(pick(c("low", "mid", "high")), c("low", "mid", "high")), o5 = ordered(pick(1:6)),
  unused = factor(pick(c("p", "r")), c("p", "q", "r")), `my var` = pick(1:9), dotted.name = pick(1:5),
  gap = pick(c(NA, round(rnorm(9), 2))), gtext = pick(c(NA, "u", "v", "w")), gl = pick(c(NA, TRUE, FALSE)),
  mixed = pick(c("b", "B", "a b", "ab", "a_b", "a-b", "A", "a", "a10", "a9", "<5", ">5", "5-9", "\u00e9t\u00e9", "f", "Z", "e")),
  check.names = FALSE
)
new <- d[1:3, ]
new$age <- c(5, 47.5, 95)
new$x <- c(-4, 0.25, 3)

record <- function(text) {
  frame <- model.frame(as.formula(text), d, na.action = na.pass)
  without_intercept <- function(m) m[, attr(m, "assign") > 0, drop = FALSE]
  full <- model.matrix(terms(frame), frame)
  m <- without_intercept(full)
  complete <- if (ncol(frame)) complete.cases(frame) else rep(TRUE, n)
  case <- list(
    formula = jsonlite::unbox(text), terms = attr(terms(frame), "term.labels"), labels = as.character(colnames(m)),
    assign = setdiff(seq_len(ncol(full)), which(attr(full, "assign") == 0)), incomplete = which(!complete),
    # Irregular weights, so that a wrong cell in any row changes the sum.
    sums = colSums(m[complete, , drop = FALSE] * sqrt(which(complete) + 0.5))
  )
  case$assign <- attr(full, "assign")[case$assign]
  # R forgets what it learnt inside other calls, and inside scale() and bs() with unnamed or shortened arguments.
  if (grepl("(bs|ns|poly|scale)\\(", text) && !grepl("gap|deg=|bs\\(df", text)) {
    fresh <- model.frame(terms(frame), new, na.action = na.pass, xlev = .getXlevels(terms(frame), frame))
    case$new <- unname(without_intercept(model.matrix(terms(frame), fresh)))
  }
  case
}
json <- function(x) jsonlite::toJSON(x, digits = I(15), na = "null", dataframe = "columns")
cases <- vapply(readLines("formulas.txt"), function(text) json(suppressWarnings(record(text))), "")
factors <- Filter(is.factor, d)
writeLines(c(
  paste0('{"version":', json(jsonlite::unbox(R.version.string)), ","),
  paste0('"data":', json(d), ","), paste0('"new":', json(as.list(new)), ","),
  paste0('"levels":', json(lapply(factors, levels)), ',"ordered":', json(names(Filter(is.ordered, d))), ","),
  '"cases":[', paste(cases, collapse = ",\n"), "]}"
), "recorded.json", useBytes = TRUE)
