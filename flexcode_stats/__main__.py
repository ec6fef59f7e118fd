"""RAIL's pipeline runner, ceci, starts a stage as `python -m flexcode_stats StageName ...`."""

import sys

if __name__ == "__main__":
    from flexcode_stats.rail import FlexCodeZInformer

    sys.exit(FlexCodeZInformer.main())  # which runs whichever stage is named
