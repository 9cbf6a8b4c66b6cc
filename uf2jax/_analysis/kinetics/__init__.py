"""The first stage of an analysis: chirp, response, lifetimes and beats of a raw map."""
