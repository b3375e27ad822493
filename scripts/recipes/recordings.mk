RECORDING_BENCHMARKS := $(addprefix bench-,confidence streaming calls memory)
.PHONY: bench-recordings bench-ctc bench-kaldi-files $(RECORDING_BENCHMARKS)

bench-recordings: $(RECORDING_BENCHMARKS) bench-speech ## confidences, streaming, non-speech and long audio

$(RECORDING_BENCHMARKS): bench-%: | $(ENV)
	$(PYTHON) scripts/benchmarks/recordings.py $* $(DATA) $(MODEL:%=--model %)

bench-ctc: | $(BENCH_ENV) ## wav2vec2 on AN4, greedily, through a graph and imported
	$(PYTHON) scripts/benchmarks/ctc.py $(DATA)/an4 $(EXP)/ctc

bench-kaldi-files: | $(ENV) ## Kaldi's graph and lattices of AN4, read by us; needs Kaldi on PATH
	$(PYTHON) scripts/benchmarks/kaldi_files.py $(DATA)/an4 $(EXP)/kaldi-files
