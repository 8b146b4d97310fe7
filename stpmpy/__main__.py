import sys

from stpmpy.cli import main

sys.exit(main())
