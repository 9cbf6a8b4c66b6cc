"""From a polarization to a signal: lineshape, Fourier transforms and heterodyne detection."""
