.PHONY: english bench-english
english: | $(BENCH_ENV) ## rebuild the English model, and replace it in the package
	$(PYTHON) scripts/recipes/english.py

bench-english: $(BENCH_ENV) ## the English model's WER and speed, beside Whisper small
	$(PYTHON) scripts/benchmarks/accuracy.py $(DATA) $(EXP) \
		--systems english english-without-proposals whisper-small
