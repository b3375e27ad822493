.PHONY: mandarin-lm
mandarin-lm: $(EXP)/lm/small.lm mandarin-talk ## build the Mandarin lexicon and language models

$(EXP)/lm/lexicon.txt $(EXP)/lm/large.lm $(EXP)/lm/small.lm &: scripts/recipes/mandarin_lm.py | $(BENCH_ENV)
	$(PYTHON) scripts/recipes/mandarin_lm.py $(DATA) $(EXP)/lm

.PHONY: mandarin-talk
mandarin-talk: $(EXP)/lm/rescoring.lm ## mix everyday talk into the Mandarin rescoring LM

TALK_BASE ?= $(EXP)/lm/lexicon.txt $(EXP)/lm/large.lm
$(EXP)/lm/rescoring.lm: $(TALK_BASE) scripts/recipes/mandarin_talk.py | $(BENCH_ENV)
	$(PYTHON) scripts/recipes/mandarin_talk.py $(DATA) $(TALK_BASE) $@

.PHONY: mandarin-neural-lm
mandarin-neural-lm: $(EXP)/lm/neural.safetensors ## train the Mandarin neural language model

# With NEURAL_LM_FLAGS="--init wfst_asr/models/mandarin", it goes on from the bundled one.
$(EXP)/lm/neural.safetensors: | $(DNN_ENV)
	$(PYTHON) scripts/recipes/mandarin_neural_lm.py $(DATA) $(EXP) $(NEURAL_LM_FLAGS)

.PHONY: bench-hotwords bench-lists bench-rejection bench-free-text
bench-hotwords: $(ENV) ## misses on names, and CER, with hot words
	$(PYTHON) scripts/benchmarks/hotwords.py $(DATA)

bench-lists: $(ENV) ## how soon slots and hot words are ready, and intents on real commands
	$(PYTHON) scripts/benchmarks/lists.py $(DATA) $(MODEL:%=--model %)

bench-free-text: $(ENV) ## errors in free-text slots, and other speech that they let in
	$(PYTHON) scripts/benchmarks/free_text.py $(DATA)

bench-rejection: $(ENV) ## false accepts and false rejects of speech outside a grammar
	$(PYTHON) scripts/benchmarks/rejection.py $(DATA)
