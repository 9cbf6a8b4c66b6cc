"""How well the data fix the parameters: covariance, flags, profiles and the posterior."""
