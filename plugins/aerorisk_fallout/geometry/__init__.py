"""The WGS-84 Earth, the local map projection, and distances to shapes on the ground."""
