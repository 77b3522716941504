import sys

from great_ros.cli.main import main

sys.exit(main())
