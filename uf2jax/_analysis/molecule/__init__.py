"""The second stage of an analysis: a site, its bath and its bands, from the kinetics."""
