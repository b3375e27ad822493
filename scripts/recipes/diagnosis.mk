.PHONY: bench-diagnosis

bench-diagnosis: $(ENV) ## how often `diagnose` names a fault that was planted
	$(PYTHON) scripts/benchmarks/diagnosis.py $(DATA)/commands-dev $(EXP)/diagnosis
