"""The least-squares problem: data sets, parameters, weights, the misfit and its Jacobian."""
