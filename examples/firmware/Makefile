# make BOARD=mps2 meter        builds build/mps2/meter; likewise counter, fleet-meter, standalone and rust-meter
# make BOARD=mps2 run-meter    boots it under QEMU, in the current folder
BOARD ?= mps2
BUILD ?= build
GEODP ?= geodp

# The meter's plan. It protects a household, which may have a reading for each quarter of an hour of a day. The total is
# for a year of daily reports.
QUERIES = prefix:watts --domain $(HERE)domain.json --max-plan-bytes 5000
TERMS = --epsilon 4 --delta 1e-6 --share 1/365 --contributions 96 --one-person

# The fleet meter leaves the noise to two servers, and seals its shares to their public keys. Its budget only picks the method.
FLEET = $(BUILD)/fleet
FLEET_TERMS = --epsilon 1 --delta 1e-6 --contributions 96 --one-person
KEY_A ?= $(FLEET)/a.pub
KEY_B ?= $(FLEET)/b.pub

# The counter's plan: a year of quarter hours, whose totals together protect any one passage. Each event's reading is ignored.
COUNTER_PLAN = total:1 --steps 35040 --objective worst --epsilon 1 --delta 1e-6 --share 1/1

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
FLEET_METER = $(METER) $(FLEET)/meter_plan.h $(FLEET)/meter_keys.h
vpath %.c $(HERE) $(HERE)boards

.PHONY: meter counter fleet-meter standalone rust-meter
.DELETE_ON_ERROR:
meter counter fleet-meter standalone rust-meter: %: $(OUT)/%

run-%: $(OUT)/%
	@$(RUN) $<

# Neither meter links trap.c. That they link at all proves that they cannot panic.
$(OUT)/meter: STACK = 1536
$(OUT)/meter: meter_main.c $(METER) $(COMMON) $(BUILD)/meter_plan.h $(LIBRARY)
	$(LINK)

$(OUT)/rust-meter: STACK = 4K
$(OUT)/rust-meter: $(COMMON) $(RUST_METER)
	$(LINK)

# The same source with another plan. HPKE needs the trap.
$(OUT)/fleet-meter: STACK = 8K
$(OUT)/fleet-meter: meter_main.c $(FLEET_METER) trap.c $(COMMON) $(LIBRARY)
	$(LINK) -iquote $(FLEET)

# It links no trap.c, so it cannot panic.
$(OUT)/counter: STACK = 2K
$(OUT)/counter: counter_main.c counter.c $(COMMON) $(BUILD)/counter_plan.h $(LIBRARY)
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

$(BUILD)/counter_plan.h: $(HERE)Makefile
	mkdir -p $(@D)
	$(GEODP) plan $(COUNTER_PLAN) --prepared --emit-c $@ --name counter -o $(BUILD)/counter.plan --quiet

$(FLEET)/meter_plan.h: $(HERE)domain.json $(HERE)Makefile
	mkdir -p $(@D)
	$(GEODP) plan $(QUERIES) $(FLEET_TERMS) --prepared --for-shares --emit-c $@ --name meter -o $(FLEET)/meter.plan --quiet

# These stand in for the servers' own keys. In earnest each server makes its pair, and hands over only the public one.
$(FLEET)/a.pub $(FLEET)/b.pub:
	mkdir -p $(@D)
	$(GEODP) keys -o $(basename $@) --quiet

C_ARRAY = echo "static const uint8_t $(1)[] = {$$(od -An -v -tu1 $(2) | sed 's/[0-9][0-9]*/&,/g')};"
$(FLEET)/meter_keys.h: $(KEY_A) $(KEY_B)
	mkdir -p $(@D)
	{ $(call C_ARRAY,meter_key_a,$(KEY_A)) && $(call C_ARRAY,meter_key_b,$(KEY_B)); } > $@

$(CARGO_TARGET_DIR)/%/libgeodp.a:
	$(HERE)build-library $*

$(RUST_METER): $(BUILD)/meter.prepared $(wildcard $(ROOT)/examples/no_std/src/*)
	GEODP_PLAN=$(abspath $<) RUSTFLAGS='--cfg sha2_backend_soft="compact"' cargo build --profile firmware \
	    --manifest-path $(ROOT)/examples/no_std/Cargo.toml --target $(TARGET) --target-dir $(CARGO_OUT)
	mkdir -p $(@D) && cp $(CARGO_OUT)/$(TARGET)/firmware/$(@F) $@
