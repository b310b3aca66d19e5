CARGO ?= cargo
CARGO_TARGET_DIR ?= target
PROGRAMS = $(CARGO_TARGET_DIR)/release

.PHONY: all demo

all:
	$(CARGO) build --release --locked

demo: all
	@exec contrib/demo/run '$(PROGRAMS)'
