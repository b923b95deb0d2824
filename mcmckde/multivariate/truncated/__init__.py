"""Mixtures of normals that are cut off at hard edges, which may be slanted."""
