# Each target builds its own environment in .venv. It needs Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
DEMO ?= build/demo
SAMPLE := recipes/sample
PYTEST := PATH="$(BIN):$$PATH" $(BIN)/pytest -q -n auto --dist loadfile

.PHONY: demo test peers test-bounds lint bench wheels test-wheel

demo: $(VENV)/.product
	$(BIN)/rescore train $(SAMPLE)/train.txt -o $(DEMO)/mkn.rlm
	$(BIN)/rescore train $(SAMPLE)/train.txt -o $(DEMO)/unigram.rlm --order 1
	$(BIN)/rescore tune $(SAMPLE)/dev/lattices --lm $(DEMO)/mkn.rlm --ref $(SAMPLE)/dev/ref.txt \
		-o $(DEMO)/weights.json
	$(BIN)/rescore lattice $(SAMPLE)/test/lattices --lm $(DEMO)/mkn.rlm \
		--weights $(DEMO)/weights.json --ref $(SAMPLE)/test/ref.txt --best $(DEMO)/lattices.txt
	$(BIN)/rescore-nbest $(SAMPLE)/test/nbest.jsonl --lm $(DEMO)/mkn.rlm \
		--weights $(DEMO)/weights.json --ref $(SAMPLE)/test/ref.txt --best $(DEMO)/lists.txt
	$(BIN)/rescore report --lm $(DEMO)/unigram.rlm --lm $(DEMO)/mkn.rlm \
		--dev $(SAMPLE)/dev/lattices --dev-ref $(SAMPLE)/dev/ref.txt \
		--test $(SAMPLE)/test/lattices --test-ref $(SAMPLE)/test/ref.txt \
		--baseline $(SAMPLE)/test/first-pass.txt --train-text $(SAMPLE)/train.txt \
		-o $(DEMO)/report.html

test: $(VENV)/.test
	$(BIN)/python -m compileall -q rescore
	$(BIN)/rescore warm-up
	$(PYTEST) $(TESTS)

# What the tests and the benchmarks compare us with. kenlm needs a C++ compiler and CMake.
peers: $(VENV)/.peers

# The tests of the packages that hold kernels, with every index checked, on made-up data alone.
test-bounds: $(VENV)/.test
	NUMBA_BOUNDSCHECK=1 RESCORE_DATA=/nonexistent $(PYTEST) --ignore-glob='*neural*' \
		$(wildcard $(addprefix tests/,base core ctc formats glossary lattice lm rescoring)) \
		$(wildcard $(addprefix tests/,scoring text tuning asr/test_token_scorer.py))

lint: $(VENV)/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.peers
	PATH="$(BIN):$$PATH" $(BIN)/python -m benchmarks $(BENCH)

# The plain wheel, and one with the kernels compiled for this system and Python.
wheels: $(VENV)/.test
	rm -rf dist
	$(BIN)/pip wheel -q --no-deps -w dist .
	$(BIN)/python .ci/platform_wheel.py dist

test-wheel: wheels
	for wheel in dist/*.whl; do PYTHON=$(PYTHON) FROM=$$wheel .ci/wheel || exit; done

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install -q -e ".[test]"
	touch $@

$(VENV)/.lint: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install -q -e ".[test,lint]"
	touch $@

$(VENV)/.peers: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install -q -e ".[test,peers,cluster]"
	$(BIN)/pip install -q --no-deps pyctcdecode  # it asks for numpy 1, and works with 2
	touch $@
