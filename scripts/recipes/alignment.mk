.PHONY: bench-alignment

ALIGNMENT := $(PYTHON) scripts/benchmarks/alignment.py $(MODEL:%=--model %)

bench-alignment: | $(ENV) ## long recordings and single clips, aligned with faulty texts
	$(ALIGNMENT) joined $(DATA)/commonvoice-zh/test.tsv
	$(ALIGNMENT) hour $(DATA)/commonvoice-zh/test.tsv --punctuation --seed 1
	$(ALIGNMENT) clips $(DATA)/commonvoice-zh/test.tsv --every 2
