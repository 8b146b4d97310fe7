"""Age-period-cohort models, as in R's BAPC package (Riebler and Held 2017)."""
