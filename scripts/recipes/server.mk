.PHONY: bench-server-live bench-server-memory

bench-server-live: | $(TEST_ENV) ## the server's delay with 20 live streams; needs an idle machine
	$(PYTHON) scripts/benchmarks/server.py live $(DATA)

bench-server-memory: | $(TEST_ENV) ## the server's memory over 1,000 requests
	$(PYTHON) scripts/benchmarks/server.py memory $(DATA)
