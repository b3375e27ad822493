.PHONY: speech-detector bench-speech

speech-detector: | $(DNN_ENV) ## train and bundle the speech detector
	$(PYTHON) scripts/recipes/speech_detector.py $(DATA) $(EXP) --jobs $(JOBS)
	cp $(EXP)/detector.safetensors wfst_asr/models/detector/network.safetensors

bench-speech: | $(BENCH_ENV) ## speech that is lost and words that are invented, beside Silero's detector
	$(PYTHON) scripts/benchmarks/sounds.py $(DATA) $(MODEL:%=--model %)
