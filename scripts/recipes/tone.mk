.PHONY: tone-model tone-table tone-grid tone-accuracy tone-syllables tone-isolated

tone-model: $(EXP)/tone/tone.safetensors ## train the tone HCRF and the tone HMMs

$(EXP)/tone/tone.safetensors: | $(ENV)
	$(PYTHON) scripts/recipes/tone_model.py $(DATA) $(EXP) --jobs $(JOBS)

tone-table: | $(ENV) ## classify tonal syllables by HMMs and HCRFs; takes CORPUS and SYLLABLES
	$(PYTHON) scripts/recipes/tone_table.py $(DATA) $(EXP) --jobs $(JOBS) $(SYLLABLES:%=--syllables %) $(if $(CORPUS),--corpus $(CORPUS))

tone-grid: tone-model mandarin-lm ## CER without and with pitch and tone rescoring
	$(PYTHON) scripts/recipes/tone_grid.py $(DATA) $(EXP) --jobs $(JOBS)

tone-accuracy: | $(ENV) ## how well `wfst-asr tones` hears and marks; takes MODEL, GCIN and EVERY
	$(PYTHON) scripts/benchmarks/tone_accuracy.py $(DATA) $(EXP) $(MODEL:%=--model %) $(GCIN:%=--gcin %) $(EVERY:%=--every %)

tone-syllables: | $(ENV) ## tones of single syllables, under a grammar and by `wfst-asr tones`; takes MODEL and GCIN
	$(PYTHON) scripts/benchmarks/tones.py $(MODEL:%=--model %) $(GCIN:%=--gcin %)

tone-isolated: $(DNN_ENV) ## teach the bundled contour model isolated syllables and words, and replace it
	$(PYTHON) scripts/recipes/tone_isolated.py $(DATA) $(EXP) --jobs $(JOBS) --bundle
