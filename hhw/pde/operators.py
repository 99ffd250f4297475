import numpy as np
IDENTITY = np.array([[0.0], [0], [1], [0], [0]])
def variance_profiles(dynamics, v):
    rho, s1, s2 = dynamics.model.correlation, dynamics.model.heston.sigma, dynamics.rate_volatility
    root = np.sqrt(v)
    return np.array([v / 2, rho.spot_variance * s1 * v, rho.spot_rate * s2 * root, rho.variance_rate * s1 * s2 * root])
