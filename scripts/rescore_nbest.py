"""Re-rank N-best lists: `wfst-asr rescore`, with 100 hypotheses unless --nbest says otherwise."""

import sys

from wfst_asr.cli.main import main

main(["rescore", "--nbest", "100", *sys.argv[1:]])
