# The test programs. test_release.py writes each case's plan to $(BUILD)/NAME/case.h.
include $(dir $(lastword $(MAKEFILE_LIST)))../Makefile
vpath %.c $(HERE)tests

REPLAY = -Wl,--wrap=board_entropy

$(OUT)/release-%: release.c gauges.c replayed_entropy.c $(COMMON) $(BUILD)/%/case.h $(LIBRARY)
	$(LINK) $(REPLAY) -I$(BUILD)/$*

$(OUT)/faults: faults.c gauges.c $(COMMON) $(BUILD)/prefix-8/case.h $(LIBRARY)
	$(LINK) -I$(BUILD)/prefix-8

$(OUT)/replayed-meter: meter_main.c meter.c journal.c replayed_entropy.c $(COMMON) $(BUILD)/meter_plan.h $(LIBRARY)
	$(LINK) $(REPLAY)

$(OUT)/replayed-standalone: STACK = 10K
$(OUT)/replayed-standalone: standalone.c trap.c replayed_entropy.c $(COMMON) $(LIBRARY)
	$(LINK) $(REPLAY)

$(OUT)/planning: STACK = 10K
$(OUT)/planning: planning.c gauges.c trap.c $(COMMON) $(LIBRARY)
	$(LINK)

$(OUT)/neighbour: STACK = 10K
$(OUT)/neighbour: neighbour.c $(COMMON) $(BUILD)/meter_plan.h $(LIBRARY) $(RUST_METER)
	$(LINK) -Wl,--wrap=main

# Keeps the entry points in ENTRIES, whether or not anything calls them. All of them pass a small part's flash.
$(OUT)/kept: CFLAGS += -Wl,--defsym=flash_size=4M
$(OUT)/kept: meter_main.c meter.c journal.c $(TRAP) $(COMMON) $(BUILD)/meter_plan.h $(LIBRARY) always
	$(LINK) $(ENTRIES:%=-Wl,--require-defined=%)

# With a plan of 4 cells, so that there are few enough steps to cut at all of them.
$(OUT)/power-loss: power_loss.c meter.c journal.c print.c $(BUILD)/tiny/meter_plan.h $(LIBRARY)
	$(LINK) -O2 -iquote $(BUILD)/tiny

$(OUT)/one-more-event: one_more_event.c meter.c journal.c print.c $(BUILD)/meter_plan.h $(LIBRARY)
	$(LINK) -Wl,--wrap=geodp_measure

$(OUT)/replayed-rust-meter: STACK = 10K
$(OUT)/replayed-rust-meter: replayed_entropy.c $(COMMON) $(RUST_METER)
	$(LINK) $(REPLAY)

.PHONY: always
