# Builds and installs perp-rs. docs/installation.md describes the targets for users.

# The installation directories. DESTDIR, if it is set, is put in front of each.
PREFIX ?= /usr/local
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
DOCDIR ?= $(DATADIR)/doc/perp-rs
BASHDIR ?= $(DATADIR)/bash-completion/completions
FISHDIR ?= $(DATADIR)/fish/vendor_completions.d
ZSHDIR ?= $(DATADIR)/zsh/site-functions

CARGO ?= cargo
CARGO_TARGET_DIR ?= target
# Set BUILD to another directory, such as that of a cross build, to install from it without building.
BUILD ?= $(CARGO_TARGET_DIR)/release

PROGRAMS := $(basename $(notdir $(wildcard bin/*.rs)))
# These programs are separate executable files. The other programs are hard links to perpbox.
SEPARATE := perp-setup perpsense perpsh perpshd perptop runagents runcap
LINKED := $(filter-out perpbox $(SEPARATE),$(PROGRAMS))
PAGES := $(notdir $(wildcard man/*.[1-8]))
DOCUMENTS := $(wildcard README.md CONTRIBUTING.md docs/*.md)
FIGURES := $(filter-out %.md,$(wildcard docs/*))
EXAMPLES := tinylog.conf init services container prometheus game
SOURCES := Cargo.toml Cargo.lock $(shell find bin src -type f)
BUILT := $(CARGO_TARGET_DIR)/release/.built

.PHONY: all bench demo install uninstall deb completions

all: $(if $(filter $(CARGO_TARGET_DIR)/release,$(BUILD)),$(BUILT))

# cargo runs only if a source file has changed, so `sudo make install` works even if root has no cargo.
$(BUILT): $(SOURCES)
	$(CARGO) build --release --locked $(addprefix --bin ,perpbox $(SEPARATE))
	@cd '$(@D)' && for name in $(LINKED); do ln -f perpbox $$name || exit; done
	@touch $@

demo: $(BUILT)
	@exec contrib/demo/run '$(CARGO_TARGET_DIR)/release'

# PEERS lists the directories of other supervisors' programs, separated by colons. PARTS selects the benchmarks.
bench:
	PEERS='$(PEERS)' $(CARGO) bench --locked --bench suite -- $(PARTS)

# Each program is installed by a rename, so a running system never finds one missing or partly written.
# `perpbox --install` would do the same, but the perpbox of a cross build cannot run on this machine.
install: all
	umask 022 && mkdir -p "$(DESTDIR)$(SBINDIR)" "$(DESTDIR)$(DOCDIR)/examples" \
		"$(DESTDIR)$(BASHDIR)" "$(DESTDIR)$(FISHDIR)" "$(DESTDIR)$(ZSHDIR)" \
		"$(DESTDIR)$(MANDIR)/man5" "$(DESTDIR)$(MANDIR)/man7" "$(DESTDIR)$(MANDIR)/man8"
	set -e; staging="$(DESTDIR)$(SBINDIR)/.perp-rs.new"; trap 'rm -rf "$$staging"' EXIT; \
		rm -rf "$$staging"; mkdir "$$staging"; \
		install -m 755 $(addprefix $(BUILD)/,perpbox $(SEPARATE)) contrib/tinylog_run "$$staging"; \
		sync "$$staging"/*; \
		for name in $(LINKED); do ln "$$staging/perpbox" "$$staging/$$name"; done; \
		mv -f "$$staging"/* "$(DESTDIR)$(SBINDIR)"
	for section in 5 7 8; do install -m 644 man/*.$$section "$(DESTDIR)$(MANDIR)/man$$section" || exit; done
	install -m 644 contrib/completions/perp.bash "$(DESTDIR)$(BASHDIR)/perp-rs"
	install -m 644 contrib/completions/perp.fish "$(DESTDIR)$(FISHDIR)/perp-rs.fish"
	install -m 644 contrib/completions/perp.zsh "$(DESTDIR)$(ZSHDIR)/_perp-rs"
	for name in $(PROGRAMS); do \
		ln -sf perp-rs "$(DESTDIR)$(BASHDIR)/$$name" && \
		ln -sf perp-rs.fish "$(DESTDIR)$(FISHDIR)/$$name.fish" || exit; \
	done
	install -m 644 LICENSE $(FIGURES) "$(DESTDIR)$(DOCDIR)"
	for file in $(DOCUMENTS); do \
		contrib/install-document $$file "$(DESTDIR)$(DOCDIR)" "$(DESTDIR)$(MANDIR)" $(EXAMPLES) || exit; \
	done
	cp -R $(addprefix contrib/,$(EXAMPLES)) "$(DESTDIR)$(DOCDIR)/examples"
	chmod -R u=rwX,go=rX "$(DESTDIR)$(DOCDIR)"

uninstall:
	for name in $(PROGRAMS) perp-rs; do \
		rm -f "$(DESTDIR)$(BASHDIR)/$$name" "$(DESTDIR)$(FISHDIR)/$$name.fish" || exit; \
	done
	for name in $(PROGRAMS) tinylog_run; do rm -f "$(DESTDIR)$(SBINDIR)/$$name" || exit; done
	for page in $(PAGES); do rm -f "$(DESTDIR)$(MANDIR)/man$${page##*.}/$$page" || exit; done
	rm -f "$(DESTDIR)$(ZSHDIR)/_perp-rs"
	for file in LICENSE $(notdir $(DOCUMENTS) $(FIGURES)) \
		$$(cd contrib && find $(EXAMPLES) -type f | sed 's|^|examples/|'); do \
		rm -f "$(DESTDIR)$(DOCDIR)/$$file" || exit; \
	done
	[ ! -d "$(DESTDIR)$(DOCDIR)" ] || find "$(DESTDIR)$(DOCDIR)" -depth -type d -empty -exec rmdir {} \;

deb: all
	MAKE='$(MAKE)' contrib/debian/build '$(CARGO_TARGET_DIR)/debian'

completions:
	REWRITE_COMPLETIONS=1 $(CARGO) test --lib completions
