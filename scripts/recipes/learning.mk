.PHONY: bench-learning

bench-learning: $(ENV) ## what `train --teacher` gains, and what it forgets
	$(PYTHON) scripts/recipes/learning.py $(DATA) $(EXP)
