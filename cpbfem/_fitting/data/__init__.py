"""Measurements of cells and cultures, from FCS files, tables, workbooks and DataFrames."""

from .conditions import Design
from .cultures import CultureData, Series, read_cultures
from .samples import Data, RawSample, read_data
