SERVER_BENCHMARKS := $(addprefix bench-server-,live memory)
.PHONY: bench-server $(SERVER_BENCHMARKS)

bench-server: $(SERVER_BENCHMARKS) ## the delay of 20 live streams, and memory over 1,000 requests

$(SERVER_BENCHMARKS): bench-server-%: | $(TEST_ENV)
	$(PYTHON) scripts/benchmarks/server.py $* $(DATA)
