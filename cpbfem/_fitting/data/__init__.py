"""Measurements of single cells, from FCS files, text tables, workbooks and DataFrames."""

from .samples import Data, RawSample, read_data
