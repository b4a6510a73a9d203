import sys

from hpcstoch.cli.main import main

sys.exit(main())
