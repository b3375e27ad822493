.PHONY: english
english: | $(BENCH_ENV) ## rebuild the English model, and replace it in the package
	$(PYTHON) scripts/recipes/english.py
