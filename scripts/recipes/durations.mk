.PHONY: mandarin-durations bench-digits

mandarin-durations: | $(ENV) ## add a duration model to the bundled model, or to MODEL
	$(PYTHON) scripts/recipes/mandarin_durations.py $(DATA) $(EXP) --jobs $(JOBS) $(MODEL:%=--model %)

bench-digits: | $(ENV) ## digit strings that come out right under lm/digits.jsgf
	$(PYTHON) scripts/benchmarks/digits.py $(DATA) $(MODEL:%=--model %)
