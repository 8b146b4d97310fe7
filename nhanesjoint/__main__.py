"""``python -m nhanesjoint``."""

from nhanesjoint.cli import main

raise SystemExit(main())
