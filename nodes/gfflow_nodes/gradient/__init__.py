"""Derivatives of an image: the Taylor fit, vector calculus and the structure tensor."""
