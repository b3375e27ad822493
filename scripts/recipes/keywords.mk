.PHONY: bench-keywords

bench-keywords: | $(ENV) ## misses, false alarms, delay and CPU time of `spot` and of wake words
	$(PYTHON) scripts/benchmarks/keywords.py spot transcript alone cpu $(DATA) $(MODEL:%=--model %)
	$(PYTHON) scripts/benchmarks/keywords.py wake $(DATA) --every 2 $(MODEL:%=--model %)
