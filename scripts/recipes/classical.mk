.PHONY: an4 merging training-memory bench-features

an4: $(DNN_ENV) ## compare the kinds of acoustic model, and DTW, on AN4
	$(PYTHON) scripts/recipes/an4.py $(DATA)/an4 $(EXP)/an4 --jobs $(JOBS)
	$(PYTHON) scripts/benchmarks/dtw.py $(DATA)/an4

merging: $(ENV) ## merge discrete HMMs on AN4, and adapt the bundled GMM to a new voice
	$(PYTHON) scripts/recipes/an4_merging.py $(DATA)/an4 $(EXP)/an4 --jobs $(JOBS)
	$(PYTHON) scripts/recipes/hsk_adaptation.py $(DATA)/hsk-words gmm \
		$(EXP)/hsk --jobs $(JOBS)

training-memory: $(ENV) ## measure a training iteration on ten times the Mandarin corpus
	$(PYTHON) scripts/recipes/training_memory.py $(DATA) $(EXP)

bench-features: $(TEST_ENV) ## compare the F0 tracker with Praat, and time the features
	$(PYTHON) scripts/benchmarks/features.py $(DATA)/commonvoice-zh/dev.tsv
