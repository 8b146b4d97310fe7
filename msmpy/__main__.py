import sys

from msmpy.cli import main

sys.exit(main())
