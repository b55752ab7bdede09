# Builds and installs the C library on Linux:   make -C runtime/capi install PREFIX=$HOME/.local
#
#   PREFIX, LIBDIR, INCLUDEDIR   where it is to be found
#   DESTDIR                      what to put before those, for packaging
#   BUILT                        a folder in which Cargo has built it already

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
CARGO ?= cargo
OBJCOPY ?= objcopy

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' ../../Cargo.toml)
# build.rs has this name too.
SONAME := libreprieve.so.0
SYMBOLS := ${shell sed -n 's/^[^ ].*[ *]\(reprieve_[a-z_]*\)(.*/\1/p; s/^\(reprieve_[a-z_]*\)(.*/\1/p' include/reprieve.h}
# What Rust's standard library needs.
SYSTEM_LIBS := -lpthread -ldl -lm
lib := $(DESTDIR)$(LIBDIR)

.PHONY: all install uninstall

ifndef BUILT
# Cargo takes a relative folder from where it runs, which is here.
TARGET := $(or $(CARGO_TARGET_DIR),../../target)
BUILT := $(TARGET)/release
all:
	$(CARGO) build --release --locked --target-dir "$(TARGET)"
else
all:
endif

# Cargo's archive exports all of Rust's runtime, which would clash with any other Rust code in a program. So
# what the API needs of it is linked into one object, in which every other symbol is made local. The
# imports of the code that was left out have to go too, as `ld` has turned the weak ones strong.
install: all
	$(if $(filter /%,$(LIBDIR)),,$(error PREFIX must be an absolute path, not "$(PREFIX)"))
	install -d "$(lib)/pkgconfig" "$(DESTDIR)$(INCLUDEDIR)"
	install -m 644 include/reprieve.h "$(DESTDIR)$(INCLUDEDIR)"
	install -m 755 "$(BUILT)/libreprieve_capi.so" "$(lib)/libreprieve.so.$(VERSION)"
	ln -sf libreprieve.so.$(VERSION) "$(lib)/$(SONAME)"
	ln -sf $(SONAME) "$(lib)/libreprieve.so"
	@$(LD) -r --gc-sections --force-group-allocation --strip-debug $(SYMBOLS:%=-u %) \
	    -o "$(lib)/reprieve.o" "$(BUILT)/libreprieve_capi.a"
	@$(OBJCOPY) --strip-unneeded $(SYMBOLS:%=-G %) -R .llvmbc -R .llvmcmd "$(lib)/reprieve.o"
	rm -f "$(lib)/libreprieve.a"
	$(AR) rcs "$(lib)/libreprieve.a" "$(lib)/reprieve.o"
	rm "$(lib)/reprieve.o"
	sed -e 's|@LIBDIR@|$(LIBDIR)|; s|@INCLUDEDIR@|$(INCLUDEDIR)|; s|@VERSION@|$(VERSION)|' \
	    -e 's|@SYSTEM_LIBS@|$(SYSTEM_LIBS)|' reprieve.pc.in >"$(lib)/pkgconfig/reprieve.pc"

uninstall:
	cd "$(lib)" && rm -f libreprieve.a libreprieve.so $(SONAME) libreprieve.so.$(VERSION) pkgconfig/reprieve.pc
	rm -f "$(DESTDIR)$(INCLUDEDIR)/reprieve.h"
