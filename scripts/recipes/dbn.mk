.PHONY: dbn
dbn: $(EXP)/lm/small.lm | $(ENV) ## train the DBN templates and a plain HMM on Mandarin, and compare them
	$(PYTHON) scripts/recipes/dbn_table.py $(DATA) $(EXP) --jobs $(JOBS)
