# Writes the R files in this folder: Rscript make.R
visits <- data.frame(
  id = c("007", "007", "7", "7"), years = c(0, 1 / 3, 0, 2.25), state = c(1L, 2L, NA, 3L),
  group = factor(c("z", "z", "Z\u00fcrich", NA), c("z", "unused", "Z\u00fcrich")),
  grade = ordered(c("low", "high", "low", "low"), c("low", "high")), smoker = c(TRUE, FALSE, NA, TRUE),
  note = c("a", NA, "b", "b"), visit = as.Date(c("2020-01-15", NA, "2020-03-02", "2022-06-02")),
  stamp = as.POSIXct("2020-01-15 10:00", tz = "UTC")
)
counts <- matrix(c(1L, NA, 3L, 4L), 2, dimnames = list(c(1951, 1952), c("25-29", "30-34")))
saveRDS(visits, "visits.rds")
saveRDS(structure(visits, class = c("tbl_df", "tbl", "data.frame")), "tibble.rds", compress = "xz", version = 2)
saveRDS(visits[c(4, 2), ], "subset.rds", compress = "bzip2")
save(visits, file = "visits.rda")
save(visits, counts, file = "two.RData")
