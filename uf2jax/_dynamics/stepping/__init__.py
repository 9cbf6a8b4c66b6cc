"""Small time steps without an eigenbasis: the two methods that UF² is compared with."""
