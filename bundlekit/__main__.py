"""`python -m bundlekit`."""

import sys

from bundlekit._cli import main

sys.exit(main())
