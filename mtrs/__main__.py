import sys

from mtrs.cli import main

sys.exit(main())
