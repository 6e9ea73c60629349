"""Figures. Importing any module here imports Matplotlib, so they are imported on first use."""
