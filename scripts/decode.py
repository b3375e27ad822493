"""Decode a corpus to lattices: the same as `wfst-asr decode`."""

import sys

from wfst_asr.cli.main import main

main(["decode", *sys.argv[1:]])
