PUNCTUATION := $(EXP)/punctuation
WRITTEN_BENCHMARKS := $(addprefix bench-written-,numbers boundaries punctuation speech cost)
.PHONY: punctuation bench-written $(WRITTEN_BENCHMARKS)

punctuation: $(addprefix $(PUNCTUATION)/,network.safetensors pauses.safetensors words.safetensors) ## rebuild the bundled punctuation model
	cp $^ wfst_asr/models/punctuation/

$(PUNCTUATION)/network.safetensors: | $(DNN_ENV)
	$(PYTHON) scripts/recipes/punctuation_network.py $(DATA) $(EXP)

$(PUNCTUATION)/pauses.safetensors $(PUNCTUATION)/words.safetensors: $(PUNCTUATION)/%.safetensors: $(PUNCTUATION)/network.safetensors
	$(PYTHON) scripts/recipes/punctuation_$*.py $(DATA) $(EXP)

bench-written: $(WRITTEN_BENCHMARKS) ## written numbers, punctuation, and what they cost

$(WRITTEN_BENCHMARKS): bench-written-%: | $(ENV)
	$(PYTHON) scripts/benchmarks/written.py $* $(DATA) $(EXP)
