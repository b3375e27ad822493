.PHONY: mandarin-lm
mandarin-lm: $(EXP)/lm/small.lm ## build the Mandarin lexicon and language models

$(EXP)/lm/lexicon.txt $(EXP)/lm/large.lm $(EXP)/lm/small.lm &: scripts/recipes/mandarin_lm.py | $(ENV)
	$(PYTHON) scripts/recipes/mandarin_lm.py $(DATA) $(EXP)/lm
