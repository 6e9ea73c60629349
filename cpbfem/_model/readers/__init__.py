"""Models from TOML, SBML and Antimony files."""
