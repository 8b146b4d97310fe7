"""Fitted models, and what is derived from them."""
