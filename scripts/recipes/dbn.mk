.PHONY: dbn dbn-pitch
dbn: $(EXP)/lm/small.lm | $(ENV) ## train the DBN templates and a plain HMM on Mandarin, and compare them
	$(PYTHON) scripts/recipes/dbn_table.py $(DATA) $(EXP) --jobs $(JOBS)

dbn-pitch: | $(ENV) ## decode Mandarin with discontinuous and with interpolated F0
	$(PYTHON) scripts/recipes/dbn_pitch.py $(DATA) $(EXP) --jobs $(JOBS)
