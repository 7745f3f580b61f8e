import sys

from funcvi.cli import main

sys.exit(main())
