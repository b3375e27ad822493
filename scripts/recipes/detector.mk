.PHONY: speech-detector bench-speech language-network bench-languages

speech-detector: | $(DNN_ENV) ## train and bundle the speech detector
	$(PYTHON) scripts/recipes/speech_detector.py $(DATA) $(EXP) --jobs $(JOBS)
	cp $(EXP)/detector.safetensors wfst_asr/models/detector/network.safetensors

bench-speech: | $(BENCH_ENV) ## speech that is lost and words that are invented, beside Silero's detector
	$(PYTHON) scripts/benchmarks/sounds.py $(DATA) $(MODEL:%=--model %)

language-network: | $(DNN_ENV) ## train and bundle the network that tells Mandarin from other languages
	$(PYTHON) scripts/recipes/language_network.py $(DATA) $(EXP)
	cp $(EXP)/language.safetensors wfst_asr/models/detector/language.safetensors

bench-languages: | $(ENV) ## other languages that are stopped, and Mandarin that is lost with them
	for part in dev test; do \
		$(PYTHON) scripts/benchmarks/languages.py $(DATA) --part $$part $(MODEL:%=--model %); \
	done
