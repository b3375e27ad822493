.PHONY: vietnamese
ENCODER ?= openai/whisper-base

vietnamese: $(DNN_ENV) ## train on half an hour of Vietnamese, from its spelling
	$(PYTHON) scripts/recipes/vietnamese.py $(DATA) $(EXP) --encoder $(ENCODER) --jobs $(JOBS)
