# `make help` lists the targets. Those that need more than Node 20, npm and make say so; see also docs/testing.md.

BIN := node_modules/.bin
INSTALLED := node_modules/.package-lock.json
GENERATED := lib/generated/.stamp
# For the suites with large clusters, whose leases and probes need their share of the cores.
JEST := $(BIN)/jest --runInBand

SECONDS ?= 600
IMAGE ?= lhstar:test
NODE_MAJOR ?= 22

.PHONY: run build lint format test test-package test-full-disk demo simulate mutants bench overload chaos clean help
.PHONY: test-compatibility test-faults test-restarts test-growth test-schemes test-chart test-containers test-k8s test-monitoring test-page test-examples manifests papers reference
.PHONY: client-package test-on-node test-papers test-slow-links test-simulator
.NOTPARALLEL:

run: build ## Start a cluster on 127.0.0.1:7700; ARGS go to `lhstar up`
	exec node dist/cli/main.js up $(ARGS)

build: $(GENERATED) ## Install, generate and compile
	$(BIN)/tsc
	node tools/scripts/build-page.js

client-package: build ## Pack lhstar-client, the client alone, for `npm install PATH.tgz`
	node tools/scripts/build-client-package.js

lint: $(GENERATED) ## Check style, protos, types, generated files, the direction of imports, and that only lib/schemes names a scheme
	$(BIN)/biome ci --colors=off --error-on-warnings .
	$(BIN)/buf lint
	$(BIN)/tsc
	node tools/scripts/build-page.js
	node dist/tools/monitoring/main.js --check
	node dist/tools/reference/main.js --check
	$(BIN)/depcruise lib client services cli tools test/sim test/chaos
	node tools/scripts/check-import-rules.js
	node tools/scripts/check-scheme-names.js

format: $(INSTALLED) ## Fix what biome can
	$(BIN)/biome check --write .

test: build ## Unit tests, tests on real processes, and 20 simulator seeds
	@# The simulator takes only the processor time that the tests leave.
	nice -n 19 node dist/test/sim/main.js --seeds 20 >dist/seeds.log 2>&1 & \
	$(BIN)/jest --maxWorkers=3 --selectProjects unit cluster; tested=$$?; \
	wait $$!; simulated=$$?; cat dist/seeds.log; test $$tested -eq 0 && test $$simulated -eq 0

test-on-node: build ## Clusters, stored formats, gRPC and TLS on Node NODE_MAJOR (22), which it installs in ~/.cache
	bin=$$(tools/scripts/fetch-node.sh $(NODE_MAJOR)) && PATH="$$bin:$$PATH" && node --version && \
	$(BIN)/jest --maxWorkers=3 --selectProjects unit cluster \
	  --testPathPatterns 'test/(cluster/(features|healing|stored-formats)|security/cluster|unit/transport/)'

test-simulator: build ## Scripted stories on the simulator, and more seeds of each scheme
	@# Their time is simulated, so they may take as long as a busy machine needs.
	$(BIN)/jest --maxWorkers=2 --testTimeout=1200000 --selectProjects stories
	node dist/test/sim/main.js --from 21 --seeds 180
	node dist/test/sim/main.js --scheme group --seeds 20
	node dist/test/sim/main.js --scheme ordered --seeds 20

test-restarts: build ## Power cuts, rolling restarts, damaged journals and a lost store, on real processes
	$(JEST) --selectProjects restarts

test-faults: build ## Unreadable and hung disks, cut links, clock steps and operators' mistakes, on real processes; ONLY picks files
	@# These mostly wait for a verdict, and allow for a busy machine.
	$(BIN)/jest --maxWorkers=3 --selectProjects faults $(if $(ONLY),--testPathPatterns '$(ONLY)')

test-slow-links: build ## Large values over slow and distant links, in six minutes; ONLY picks tests by name
	$(BIN)/jest --maxWorkers=2 --selectProjects slow-links $(if $(ONLY),--testNamePattern '$(ONLY)')

test-compatibility: build ## The release's directories, backups and clients, and a rolling upgrade from it (needs the git history); ONLY picks files
	tools/scripts/build-release.sh
	$(BIN)/jest --maxWorkers=2 --selectProjects compatibility $(if $(ONLY),--testPathPatterns '$(ONLY)')

test-growth: build ## Tables that grow past 32 buckets, shrink, and split by token, on real processes
	$(JEST) --selectProjects growth

test-schemes: build ## The schemes `group` and `ordered` on real processes, with nodes killed; ONLY picks files
	$(JEST) --selectProjects schemes $(if $(ONLY),--testPathPatterns '$(ONLY)')

test-package: build ## Install from `npm pack`, from a git URL and the client alone, and use the result (needs the npm registry)
	$(JEST) --selectProjects package

test-full-disk: build ## Fill a small tmpfs under a cluster (Linux; needs root or user namespaces)
	bash tools/scripts/test-full-disk.sh

test-chart: build ## Lint the Helm chart, and check k8s/ for drift (needs Go, or HELM=path)
	$(JEST) --selectProjects outside -- test/chart

test-containers: build ## Build the image, and kill a container of a cluster (needs Docker)
	bash tools/scripts/test-containers.sh

test-k8s: build ## The life of a release on the cluster of KUBECONFIG_FILE, which has IMAGE; it stops the API server
	@test -n "$(KUBECONFIG_FILE)" || { echo 'give KUBECONFIG_FILE=path, of a cluster that is only for tests' >&2; exit 2; }
	LHSTAR_KUBECONFIG="$(KUBECONFIG_FILE)" LHSTAR_IMAGE="$(IMAGE)" $(JEST) --verbose --selectProjects outside -- test/kubernetes

test-monitoring: build ## Scrape a cluster, and run every panel's query and alert (needs Prometheus)
	$(JEST) --selectProjects outside -- test/monitoring

test-page: build ## The live map, in a browser (needs Chromium)
	$(JEST) --selectProjects outside -- test/page

test-examples: build ## The examples, and the code in the README and the docs (needs Python and Go)
	bash tools/scripts/test-examples.sh

manifests: build ## Generate the chart's dashboards and alerts, and render k8s/ from the chart (needs Go, or HELM=path)
	node dist/tools/monitoring/main.js
	tools/scripts/render-manifests.sh >k8s/lhstar.yaml.new && mv k8s/lhstar.yaml.new k8s/lhstar.yaml

reference: build ## Generate docs/reference from the commands, the protos and the metrics
	node dist/tools/reference/main.js

demo: build ## Grow a table, kill two nodes under writes, and compare every byte
	node dist/tools/demo/main.js $(ARGS)

simulate: build ## Thousands of simulator seeds for each scheme, and the balance of 100 nodes
	node dist/test/sim/main.js --seeds 5000
	node dist/test/sim/main.js --scheme group --seeds 2000
	@# Three in four have failure detection off.
	node dist/test/sim/main.js --scheme ordered --seeds 2668
	node dist/test/sim/large-cluster.js 100

mutants: build ## Plant bugs in a copy of the code, and require that the simulator or the papers' figures catch each
	node dist/test/sim/mutants.js

papers: build ## Repeat the papers' experiments, and write docs/papers.md
	node dist/tools/papers/main.js

test-papers: build ## The papers' small experiments, and the planted bugs that are caught within seconds
	node dist/tools/papers/main.js --short
	node dist/test/sim/mutants.js --quick

bench: build ## Measure this machine, beside Redis Cluster and etcd (needs them, and ISA-L)
	node dist/tools/bench/main.js $(ARGS)

overload: build ## Ten times the load that a cluster can serve, with each process under a memory cap (Linux)
	node dist/tools/bench/overload.js $(ARGS)

chaos: build ## Kills, pauses and partitions on real processes for SECONDS (600), with every answer checked
	bash test/chaos/run.sh $(SECONDS)

clean: ## Remove what was built; the data in .lhstar stays
	rm -rf dist lib/generated

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{ name = $$1; sub(/^[^:]*:/, ""); printf "%-16s%s\n", name, $$0 }'

$(INSTALLED): package-lock.json
	npm install --no-save --include=dev --ignore-scripts --prefer-offline --no-audit --no-fund
	touch $@

$(GENERATED): $(INSTALLED) tools/scripts/build-codecs.js tools/scripts/build-kernels.js lib/coding/kernels.wat $(shell find proto -name '*.proto')
	npm run --silent generate
	touch $@
