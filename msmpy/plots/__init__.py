"""Plots of fits and of panel data. They draw on Matplotlib axes and never show them."""
