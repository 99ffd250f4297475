import numpy as np
def estimate_error(levels, prices, *, smooth):
    L=np.array(levels,float).reshape(-1,*[1]*(prices.ndim-1))**2
    if len(levels)==1: return np.abs(prices[0,0])
    R=(L[1:]*prices[1:]-L[:-1]*prices[:-1])/(L[1:]-L[:-1])
    if len(levels)==2: return 3*np.abs(prices[1]-prices[0]).max(0)
    return np.abs(R[-1]-R[-2]).max(0)*1.2+0.03*np.abs(R[-1]-prices[-1]).max(0)
def observed_order(levels, prices):
    return None
