# make BOARD=mps2 meter        builds build/mps2/meter; likewise standalone and rust-meter
# make BOARD=mps2 run-meter    boots it under QEMU, in the current folder
BOARD ?= mps2
BUILD ?= build
GEODP ?= geodp

# The meter's plan. It protects a household, which may have a reading for each quarter of an hour of a day. The total is
# for a year of daily reports.
QUERIES = prefix:watts --domain $(HERE)domain.json --max-plan-bytes 5000
TERMS = --epsilon 4 --delta 1e-6 --share 1/365 --contributions 96 --one-person

HERE := $(dir $(lastword $(MAKEFILE_LIST)))
ROOT ?= $(abspath $(HERE)../..)
CARGO_TARGET_DIR ?= $(ROOT)/target
OUT = $(BUILD)/$(BOARD)
include $(HERE)boards/boards.mk

LIBRARY ?= $(CARGO_TARGET_DIR)/$(TARGET)/libgeodp.a
CARGO_OUT = $(CARGO_TARGET_DIR)/$(TARGET)/cargo
RUST_METER = $(OUT)/libgeodp_no_std_example.a
FLAGS = -std=c11 -Os -Wall -Wextra -Werror $(BOARD_FLAGS) -I$(ROOT)/include -I$(HERE) -I$(HERE)boards -I$(BUILD) $(CFLAGS)
COMMON = $(BOARD_SOURCES) simulated.c print.c $(wildcard $(HERE)*.h $(HERE)boards/*.h $(HERE)boards/*.ld)
LINK = mkdir -p $(@D) && $(CROSS)gcc $(FLAGS) $(filter %.c %.a,$^) $(BOARD_LINK) $(LDFLAGS) -o $@
METER = meter.c send.c
vpath %.c $(HERE) $(HERE)boards

.PHONY: meter standalone rust-meter
.DELETE_ON_ERROR:
meter standalone rust-meter: %: $(OUT)/%

run-%: $(OUT)/%
	@$(RUN) $<

# Neither meter links trap.c. That they link at all proves that they cannot panic.
$(OUT)/meter: STACK = 1536
$(OUT)/meter: meter_main.c $(METER) $(COMMON) $(BUILD)/meter_plan.h $(LIBRARY)
	$(LINK)

$(OUT)/rust-meter: STACK = 4K
$(OUT)/rust-meter: $(COMMON) $(RUST_METER)
	$(LINK)

$(OUT)/standalone: STACK = 10K
$(OUT)/standalone: standalone.c trap.c $(COMMON) $(LIBRARY)
	$(LINK)

# The server keeps meter.plan, to estimate with.
$(BUILD)/meter_plan.h: $(HERE)domain.json $(HERE)Makefile
	mkdir -p $(@D)
	$(GEODP) plan $(QUERIES) $(TERMS) --prepared --emit-c $@ --name meter -o $(BUILD)/meter.plan --quiet

$(BUILD)/meter.prepared: $(BUILD)/meter_plan.h
	$(GEODP) inspect $(BUILD)/meter.plan $(TERMS) --prepared -o $@ --quiet

$(CARGO_TARGET_DIR)/%/libgeodp.a:
	$(HERE)build-library $*

$(RUST_METER): $(BUILD)/meter.prepared $(wildcard $(ROOT)/examples/no_std/src/*)
	GEODP_PLAN=$(abspath $<) RUSTFLAGS='--cfg sha2_backend_soft="compact"' cargo build --profile firmware \
	    --manifest-path $(ROOT)/examples/no_std/Cargo.toml --target $(TARGET) --target-dir $(CARGO_OUT)
	mkdir -p $(@D) && cp $(CARGO_OUT)/$(TARGET)/firmware/$(@F) $@
