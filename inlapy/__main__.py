"""``python -m inlapy``."""

from inlapy.cli import main

raise SystemExit(main())
