# For macOS, Windows and ARM, where PyPI has no wheels of pynini. See docs/install.md.
name: wfst-asr
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.14
  - pynini>=2.1.6
  - pip
