.PHONY: mandarin mandarin-networks mandarin-training mandarin-dnn accurate everyday bundle bench bench-sphinx bench-accuracy

# For example, DNN_FLAGS="--epochs 2 --second-epochs 1" ACCURATE_FLAGS="--every 50" rehearses a rebuild.
DNN_RECIPE = $(PYTHON) scripts/recipes/mandarin_dnn.py $(DATA) $(EXP) --jobs $(JOBS) $(DNN_FLAGS)
ACCURATE_RECIPE = $(PYTHON) scripts/recipes/mandarin_accurate.py $(DATA) $(EXP) --jobs $(JOBS) $(ACCURATE_FLAGS)
EVERYDAY_RECIPE = $(PYTHON) scripts/recipes/mandarin_everyday.py $(DATA) $(EXP) --jobs $(JOBS) $(EVERYDAY_FLAGS)

mandarin: mandarin-lm tone-model ## train the Mandarin GMMs; CER of each stage and of rescoring
	$(PYTHON) scripts/recipes/mandarin_gmm.py $(DATA) $(EXP) --jobs $(JOBS)

mandarin-networks: mandarin-lm $(DNN_ENV)
	$(DNN_RECIPE) --train-only

# The neural LM trains on one thread, in the time that the acoustic networks leave idle.
mandarin-training: mandarin-lm tone-model $(DNN_ENV)
	$(MAKE) -j2 mandarin-networks mandarin-neural-lm

mandarin-dnn: mandarin-training ## train the Mandarin network and report its CER
	$(DNN_RECIPE)

bundle: mandarin mandarin-training ## rebuild the models that ship in the package
	$(DNN_RECIPE) --bundle
	$(ACCURATE_RECIPE) --bundle
	$(EVERYDAY_RECIPE) --bundle
	$(MAKE) tone-isolated

accurate: $(DNN_ENV) ## train the accurate model's parts and both contour models, on the bundled model
	$(ACCURATE_RECIPE)

everyday: $(DNN_ENV) ## train the shipped networks further, on speech made to sound like everyday speech
	$(EVERYDAY_RECIPE)

# The release is timed too, from the repository's history.
RELEASE_COMMIT ?= 3b14b6b
$(EXP)/release-$(RELEASE_COMMIT)/wfst_asr/__init__.py:
	mkdir -p $(@D)
	git archive $(RELEASE_COMMIT) wfst_asr | tar -x -C $(@D)/..

RELEASED := $(EXP)/release-$(RELEASE_COMMIT)

bench: | $(BENCH_ENV) ## one table of speed and memory, beside KenLM, Kaldi and Whisper
	$(PYTHON) scripts/benchmarks/speed.py $(DATA) $(EXP) $(BENCH_FLAGS)

bench-sphinx: $(ENV) ## our AN4 models beside pocketsphinx
	$(PYTHON) scripts/recipes/an4.py $(DATA)/an4 $(EXP)/an4 --jobs $(JOBS) --systems tri sat
	$(PYTHON) scripts/benchmarks/sphinx.py $(DATA)/an4 $(EXP)/an4/tri.zip $(EXP)/an4/sat.zip

bench-accuracy: $(RELEASED)/wfst_asr/__init__.py $(BENCH_ENV) ## both models beside Whisper small
	$(PYTHON) scripts/benchmarks/accuracy.py $(DATA) $(EXP) --release $(RELEASED)
