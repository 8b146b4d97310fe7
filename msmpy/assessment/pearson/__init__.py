"""Pearson's test for panel data: Aguirre-Hernández and Farewell (2002), Titman and Sharples (2008), Titman (2009)."""
