"""The one likelihood engine: flat arrays in, a log-likelihood and its exact gradient out."""
