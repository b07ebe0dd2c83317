"""The peers of marginal_fit.py. Each runs as a module, in an environment made from its list of pins."""
