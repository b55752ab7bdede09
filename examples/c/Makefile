# Builds the examples against an installed library, which docs/c.md has the command for.
#
#   make -C examples/c PREFIX=$HOME/.local     The programs go in OUT.

PREFIX ?= /usr/local
OUT ?= ../../target/c
CFLAGS ?= -O2 -g
LIBS ?= -L"$(PREFIX)/lib" -Wl,-rpath,"$(PREFIX)/lib" -lreprieve
COMPILE = $(CC) -std=c99 -Wall -Wextra -pedantic $(CFLAGS) -I"$(PREFIX)/include" -o "$@" $(filter %.c,$^) $(LIBS)

.PHONY: all
all: $(OUT)/scheme $(OUT)/cliff

$(OUT)/scheme: $(wildcard scheme/*.[ch]) | $(OUT)
	$(COMPILE)

$(OUT)/cliff: cliff.c | $(OUT)
	$(COMPILE)

$(OUT):
	mkdir -p "$@"
