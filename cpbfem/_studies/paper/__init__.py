"""Chrysinas, Kavousanakis and Boudouvis (arXiv:1708.06579), figure by figure and claim by claim."""

from .report import paper
