"""`python -m cpbfem` is the `cpbfem` command."""

from ._cli import main

raise SystemExit(main())
