.PHONY: english bench-english
WORDS ?= /usr/share/dict/american-english
english: | $(BENCH_ENV) ## rebuild the English model, and replace it in the package
	$(PYTHON) scripts/recipes/english.py $(WORDS)

bench-english: $(BENCH_ENV) ## the English model's WER and speed, beside Whisper small
	$(PYTHON) scripts/benchmarks/accuracy.py $(DATA) $(EXP) \
		--systems english english-without-proposals whisper-small
