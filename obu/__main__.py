import sys

from obu.cli import main

sys.exit(main())
