"""The `cpbfem` command: argument parsing and printing, nothing else."""

from .main import main
