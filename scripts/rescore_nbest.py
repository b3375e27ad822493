"""Rescore into N-best lists: `wfst-asr rescore`, listing 100 hypotheses unless told otherwise."""

import sys

from wfst_asr.cli.main import main

main(["rescore", "--listed", "100", *sys.argv[1:]])
