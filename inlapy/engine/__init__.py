"""Integrated nested Laplace approximations (Rue, Martino and Chopin 2009) on arrays. Nothing here is public."""
