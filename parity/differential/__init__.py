"""Random multi-state models, with their -2 log-likelihoods at fixed parameters compared between R and msmpy."""
