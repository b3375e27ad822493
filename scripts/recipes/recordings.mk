RECORDING_BENCHMARKS := $(addprefix bench-,confidence streaming speech memory)
.PHONY: bench-recordings bench-ctc $(RECORDING_BENCHMARKS)

bench-recordings: $(RECORDING_BENCHMARKS) ## confidences, streaming, non-speech and long audio

$(RECORDING_BENCHMARKS): bench-%: | $(ENV)
	$(PYTHON) scripts/benchmarks/recordings.py $* $(DATA) $(MODEL:%=--model %) --music $(MUSIC)

bench-ctc: | $(BENCH_ENV) ## wav2vec2 on AN4, greedily and through a graph
	$(PYTHON) scripts/benchmarks/ctc.py $(DATA)/an4 $(EXP)/ctc
